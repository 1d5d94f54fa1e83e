// Package sunspec finds the models of a SunSpec device, and describes their points
// as the rows of a map.
package sunspec

import (
	"errors"
	"fmt"
)

// Bases are the addresses at which the marker usually is.
var Bases = []int{40000, 0, 50000}

const (
	maxModels   = 100
	endOfChain  = 0xFFFF
	addresses   = 1 << 16
	headerWords = 2
)

// ErrNoMarker means that the device is no SunSpec device, or has its marker elsewhere.
var ErrNoMarker = errors.New("there is no SunSpec marker")

// Model is one link of the chain.
type Model struct {
	// Address is that of the id. Length counts the registers after the id and itself.
	ID, Address, Length int
}

// ReadPair reads two holding registers. It returns none if the device says that it lacks them.
type ReadPair func(address int) ([]uint16, error)

// IsMarker reports whether two registers spell "SunS".
func IsMarker(pair []uint16) bool { return len(pair) == 2 && pair[0] == 0x5375 && pair[1] == 0x6E53 }

// Walk returns the chain at the first base that has the marker.
func Walk(read ReadPair, bases []int) ([]Model, error) {
	for _, base := range bases {
		if pair, err := read(base); err != nil {
			return nil, err
		} else if IsMarker(pair) {
			return walkFrom(read, base+headerWords)
		}
	}
	return nil, ErrNoMarker
}

func walkFrom(read ReadPair, address int) (chain []Model, err error) {
	for address+headerWords <= addresses {
		header, err := read(address)
		switch {
		case err != nil:
			return nil, err // half a chain would remove points
		case len(header) == 0 || header[0] == endOfChain || header[0] == 0:
			return chain, nil
		case len(chain) == maxModels:
			return nil, fmt.Errorf("the SunSpec chain has no end after %d models", maxModels)
		}
		chain = append(chain, Model{int(header[0]), address, int(header[1])})
		address += headerWords + int(header[1])
	}
	return nil, fmt.Errorf("the SunSpec chain has no end: it runs past address %d", addresses-1)
}

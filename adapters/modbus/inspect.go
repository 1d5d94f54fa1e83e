package modbus

import (
	"context"
	"fmt"
	"math"
	"strings"

	"edgebridge/adapters/internal/action"
	"edgebridge/adapters/modbus/internal/codec"
	"edgebridge/adapters/modbus/internal/regmap"
	"edgebridge/point"
)

func (s *session) actions() action.Table {
	return action.Table{{
		Name: "read", Label: "Read registers", Help: "Shows registers in every decoding. The address is the one on the wire.",
		Admin: true, Reach: point.ReachChecked, Run: action.Returning(s.inspect),
		Args: []point.Arg{
			{Name: "table", Type: point.TypeEnum, Limits: point.Limits{Options: codec.TableNames}},
			{Name: "address", Type: point.TypeInt, Limits: point.Range(0, math.MaxUint16)},
			{Name: "count", Type: point.TypeInt, Optional: true, Limits: point.Range(1, codec.MaxReadRegisters)},
		},
	}}
}

// inspection is the result of _device/read.
type inspection struct {
	Table   string `json:"table"`
	Address int    `json:"address"`
	Bits    []bool `json:"bits,omitempty"`
	// Text is all the registers as text, in the orders ABCD and BADC.
	Text      map[string]string `json:"text,omitempty"`
	Registers []decodings       `json:"registers,omitempty"`
}

// decodings are the values that start at one address, by type and order.
type decodings struct {
	Address int                               `json:"address"`
	Hex     string                            `json:"hex"`
	Binary  string                            `json:"binary"`
	As      map[string]map[string]point.Value `json:"as"`
}

func (s *session) inspect(ctx context.Context, args point.Args) (point.Value, error) {
	table, _ := regmap.ParseTable(args["table"].String())
	address, _ := args["address"].Int()
	count, given := args["count"].Int()
	if !given {
		count = min(2, 1<<16-address)
	}
	span := codec.Span{Table: table, Address: int(address), Count: int(count)}
	if span.End() > 1<<16 {
		return point.Null(), point.Errorf(point.CodeInvalidValue, "the last address is %d", math.MaxUint16)
	} else if hidden := s.hiddenIn(span); hidden != nil {
		return point.Null(), point.Errorf(point.CodeForbidden, "%s holds a value that is secret or left out by the device's configuration", hidden.Span)
	}
	items, err := s.client.ReadFresh(ctx, span)
	if err != nil {
		return point.Null(), err
	}
	result := inspection{Table: table.String(), Address: span.Address}
	if table.HoldsBits() {
		for _, item := range items {
			result.Bits = append(result.Bits, item != 0)
		}
		return point.Marshal(result), nil
	}
	result.Text = map[string]string{}
	for _, order := range []codec.Order{codec.ABCD, codec.BADC} {
		result.Text[order.String()] = strings.TrimRight(string(codec.Bytes(items, order)), "\x00")
	}
	for i := range items {
		result.Registers = append(result.Registers, decodeEveryWay(span.Address+i, items[i:]))
	}
	return point.Marshal(result), nil
}

func decodeEveryWay(address int, items []uint16) decodings {
	d := decodings{address, fmt.Sprintf("%04X", items[0]), fmt.Sprintf("%016b", items[0]), map[string]map[string]point.Value{}}
	for count := 1; count <= min(len(items), 4); count *= 2 {
		for _, order := range codec.Orders {
			if count == 1 && order != codec.ABCD && order != codec.BADC {
				continue
			}
			raw := codec.Join(items[:count], order)
			for kind, value := range map[string]point.Value{"uint": point.Uint(raw), "int": point.Int(codec.Signed(raw, 16*count)), "float": regmap.DecodeFloat(raw, count)} {
				name := fmt.Sprint(kind, 16*count)
				if d.As[name] == nil {
					d.As[name] = map[string]point.Value{}
				}
				d.As[name][order.String()] = value
			}
		}
	}
	return d
}

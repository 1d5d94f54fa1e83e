package simulator

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"hash"
)

// The simulated flash is busy once, and must be erased once, during each file.
const busyAtChunk, eraseAtChunk = 2, 4

type listedFile struct {
	Name string `json:"name"`
	Size int    `json:"size"`
	Hash string `json:"hash"`
}

type download struct {
	listedFile
	list                       string
	received, chunks           int
	refusedChunks, suspensions int
	sum                        hash.Hash
}

// chooseFile starts on the first listed file that the asset does not have.
func (l *tankLink) chooseFile(list string) {
	if l.download != nil {
		l.download.list = list
		return
	}
	var offer struct{ Files []listedFile }
	if json.Unmarshal([]byte(list), &offer) != nil {
		return
	}
	for _, file := range offer.Files {
		if l.installed[file.Name] != file.Hash && file.Size > 0 {
			l.download = &download{listedFile: file, list: list, sum: sha256.New()}
			l.request("L3D" + file.Name)
			return
		}
	}
}

func (l *tankLink) takeChunk(data string) {
	d := l.download
	if d == nil {
		l.send("tE")
		return
	}
	if d.chunks++; d.chunks == busyAtChunk {
		d.refusedChunks++
		l.send("tQ")
		return
	}
	d.sum.Write([]byte(data))
	d.received += len(data)
	if d.chunks == eraseAtChunk && d.received < d.Size {
		d.suspensions++
		l.send("L4")
		l.request("L5")
	}
	l.send("t@")
	if d.received < d.Size {
		return
	}
	name, _ := json.Marshal(d.Name) // a string always encodes
	l.request(fmt.Sprintf(`PJPfiles/received,D{"name":%s,"size":%d,"sha256":"%x","refused_chunks":%d,"suspensions":%d}`,
		name, d.received, d.sum.Sum(nil), d.refusedChunks, d.suspensions))
	l.installed[d.Name], l.download = d.Hash, nil
	l.changes++
	l.chooseFile(d.list)
}

package sunspec

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
)

var lengths = map[int]int{
	1: 66, 101: 50, 102: 50, 103: 50, 111: 60, 112: 60, 113: 60, 120: 26, 121: 30, 122: 44, 123: 24, 124: 24, 160: 48,
	201: 105, 202: 105, 203: 105, 204: 105, 211: 124, 212: 124, 213: 124, 214: 124, 701: 153, 802: 62,
}

func TestEveryPointOfEveryModelHasAPlaceOfItsOwn(t *testing.T) {
	testkit.Equal(t, "models", len(layouts()), len(lengths))
	for id, length := range lengths {
		registers, err := Registers([]Model{{id, 1000, length}})
		testkit.Must(t, err)
		owners, points := map[int]string{}, 0
		for _, r := range registers {
			if r.IsPart() {
				continue
			}
			for address := r.Address; address < r.End(); address++ {
				testkit.Equal(t, "an earlier owner of a register of "+r.Path, owners[address], "")
				owners[address] = r.Path
			}
			if !r.Unlisted || r.Info != "" {
				points++
			}
			testkit.Equal(t, r.Path+" is writable without admin", r.Write != nil && !r.Write.Admin, len(r.Path) > 16 && r.Path[:16] == "controls/WMaxLim")
		}
		if id != 160 {
			testkit.Equal(t, "points that fit", points, len(layouts()[id].points))
		}
		// These models are listed whole, so a wrong offset leaves a hole.
		if part := layouts()[id].part; part == "inverter" || part == "meter" || part == "settings" || part == "controls" {
			testkit.Equal(t, "registers of "+part, len(owners), 1+length)
		}
	}
}

// checkChain walks registers that start at address 0, and checks what comes of them.
func checkChain(t testing.TB, registers []uint16) {
	reads := 0
	chain, err := Walk(func(address int) ([]uint16, error) {
		if reads++; address+2 > len(registers) {
			return nil, nil
		}
		return registers[address : address+2], nil
	}, Bases)
	if testkit.Equal(t, "the walk is short", reads <= maxModels+1+len(Bases), true); err != nil {
		return
	}
	found, err := Registers(chain)
	testkit.Must(t, err)
	paths := map[string]bool{}
	for _, r := range found {
		within := slices.ContainsFunc(chain, func(m Model) bool { return m.Address < r.Address && r.End() <= m.Address+2+m.Length })
		testkit.Equal(t, r.Path+" is new, and within its model", !paths[r.Path] && within, true)
		paths[r.Path] = true
	}
}

func TestAnyChainGivesDistinctPointsWithinTheirModels(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		registers := []uint16{0x5375, 0x6E53}
		for _, id := range rapid.SliceOfN(rapid.SampledFrom([]uint16{1, 101, 113, 160, 203, 213, 802, 999}), 0, 4).Draw(r, "ids") {
			length := rapid.Uint16Max(70).Draw(r, "length")
			registers = append(append(registers, id, length), make([]uint16, length)...)
		}
		checkChain(t, registers)
	})
}

func FuzzChain(f *testing.F) {
	f.Add([]byte{0, 1, 0, 0, 0, 101, 0, 3, 0, 0, 0, 0, 0, 0, 0, 160, 0, 90})
	f.Fuzz(func(t *testing.T, data []byte) {
		registers := []uint16{0x5375, 0x6E53}
		for ; len(data) >= 2 && len(registers) < 60; data = data[2:] {
			registers = append(registers, uint16(data[0])<<8|uint16(data[1]))
		}
		checkChain(t, registers)
	})
}

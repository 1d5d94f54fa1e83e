package thingset

import (
	"testing"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/internal/testkit"
)

func TestUnitsAndLabels(t *testing.T) {
	for name, want := range map[string]string{
		"Bat_V": "V", "Ambient_degC": "°C", "SOC_%": "%", "rSOC_pct": "%", "rSpeed_m_s": "m/s", "cArea_m2": "m²",
		"sTempCompensation_mV_K": "mV/K", "sDelay_us": "μs", "rAccel_m_s2": "m/s²", "t_s": "s", "rFlow_furlongs": "furlongs",
		"rState": "", "ErrorMemory_100": "", "mLive_": "", "rCell_1_V": "V", "sShunt_mOhm": "mΩ", "BatTempComp_mV-K": "mV/K",
	} {
		_, unit := splitUnit(name, codec.V06)
		testkit.Equal(t, "unit of "+name, unit, want)
	}
	_, unit := splitUnit("BatTempComp_mV-K", codec.V03)
	testkit.Equal(t, "unit in v0.3", unit, "mV/K")
	_, unit = splitUnit("Led_Red", codec.V02)
	testkit.Equal(t, "unit of Led_Red in v0.2", unit, "")
}

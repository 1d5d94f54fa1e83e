package io4edge

import (
	"cmp"
	"encoding/base64"
	"errors"
	"slices"
	"time"

	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

type options struct {
	Blocks []blockOptions `yaml:"blocks,omitempty"`
	// Parameters are the persistent parameters to mirror, as a device cannot list them.
	Parameters []parameterOptions `yaml:"parameters,omitempty"`
	// FilesDir holds the firmware that may be loaded, and the partitions that were read.
	FilesDir        string `yaml:"files_dir,omitempty" path:"true"`
	ProgramIdentity bool   `yaml:"program_identity,omitempty"`
}

type parameterOptions struct {
	Name string     `yaml:"name"`
	Type point.Type `yaml:"type,omitempty" oneof:"string,int,float"`
}

// blockOptions leaves a setting as the device has it where the value is zero.
type blockOptions struct {
	Name     string `yaml:"name"`
	Type     string `yaml:"type"`
	Port     int    `yaml:"port,omitempty"`
	Instance string `yaml:"instance,omitempty"`
	Raw      bool   `yaml:"raw,omitempty"`

	Stream     *bool         `yaml:"stream,omitempty"`
	Bucket     int           `yaml:"bucket,omitempty"`
	Buffer     int           `yaml:"buffer,omitempty"`
	KeepAlive  time.Duration `yaml:"keep_alive,omitempty"`
	LowLatency *bool         `yaml:"low_latency,omitempty"`

	Channels       []channelOptions `yaml:"channels,omitempty"`
	SampleRate     float64          `yaml:"sample_rate,omitempty"`
	FullScale      int              `yaml:"full_scale,omitempty"`
	HighPass       *bool            `yaml:"high_pass,omitempty"`
	BandwidthRatio int              `yaml:"bandwidth_ratio,omitempty"`
	Bitrate        int              `yaml:"bitrate,omitempty"`
	SamplePoint    float64          `yaml:"sample_point,omitempty"`
	SJW            int              `yaml:"sjw,omitempty"`
	ListenOnly     bool             `yaml:"listen_only,omitempty"`
	Filters        []filterOptions  `yaml:"filters,omitempty"`
	Source         string           `yaml:"source,omitempty" oneof:"bus,loop"`
	Configuration  encodedMessage   `yaml:"configuration,omitempty"`
	StreamOptions  encodedMessage   `yaml:"stream_options,omitempty"`
}

type channelOptions struct {
	// Channel is a pointer so that a forgotten number does not mean channel 0.
	Channel          *int          `yaml:"channel"`
	Mode             string        `yaml:"mode,omitempty" oneof:"input,output"`
	Initial          bool          `yaml:"initial,omitempty"`
	Watchdog         time.Duration `yaml:"watchdog,omitempty"`
	Fritting         bool          `yaml:"fritting,omitempty"`
	ActiveLow        bool          `yaml:"active_low,omitempty"`
	OverloadRecovery time.Duration `yaml:"overload_recovery,omitempty"`
	SampleRate       float64       `yaml:"sample_rate,omitempty"`
	Gain             int           `yaml:"gain,omitempty"`
}

func (o channelOptions) isOutput() bool { return o.Mode == "output" }

type filterOptions struct {
	// Match is a CAN identifier or an MVB address; Mask says which of its bits count.
	Match        *int  `yaml:"match,omitempty"`
	Mask         *int  `yaml:"mask,omitempty"`
	FCodes       []int `yaml:"f_codes,omitempty"`
	AnsweredOnly bool  `yaml:"answered_only,omitempty"`
}

// bits returns the value and mask to send. A match without a mask is exact.
func (f filterOptions) bits(all int) (match, mask uint32) {
	if f.Match == nil {
		return 0, 0
	}
	return uint32(*f.Match), uint32(valueOr(f.Mask, all))
}

// encodedMessage is a protobuf message, written in base64.
type encodedMessage []byte

func (m *encodedMessage) UnmarshalText(text []byte) error {
	value, err := typed.Value(string(text), point.TypeBytes, point.Limits{})
	if err != nil {
		return errors.New("expected a protobuf message in base64")
	}
	*m = value.Bytes()
	return nil
}

func (m encodedMessage) MarshalText() ([]byte, error) {
	return base64.StdEncoding.AppendEncode(nil, m), nil
}

func (o blockOptions) blockType() blockType {
	kind, _ := knownType(o.Type)
	if o.Raw {
		return rawType(kind.name)
	}
	return kind
}

func (o blockOptions) sizes() (bucket, buffer int) {
	kind := o.blockType()
	bucket = cmp.Or(o.Bucket, min(kind.bucket, cmp.Or(o.Buffer, kind.bucket)))
	return bucket, cmp.Or(o.Buffer, max(kind.buffer, 2*bucket))
}

func (o blockOptions) channel(number int) (channelOptions, bool) {
	if at := slices.IndexFunc(o.Channels, func(c channelOptions) bool { return *c.Channel == number }); at >= 0 {
		return o.Channels[at], true
	}
	return channelOptions{}, false
}

func (o *options) NewDriver(point.Settings) point.Driver {
	d := &driver{options: o}
	for _, each := range o.Blocks {
		d.blocks = append(d.blocks, newBlock(each))
	}
	return d
}

func (o blockOptions) keepAlive() time.Duration { return cmp.Or(o.KeepAlive, time.Second) }

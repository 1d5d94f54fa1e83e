package codec

// MaxMessageBytes is above the largest buffer that firmware can be built with.
const MaxMessageBytes = 16 << 10

// Message is one response or report.
type Message struct {
	IsResponse bool
	Status     Status
	// Dotted means that the status ended in a dot, as it does before v0.6.
	Dotted bool
	// Path is a report's source, or in a response the "/node" that a gateway adds.
	Path        string
	Payload     Value
	Checksummed bool
	// Unreadable marks a response whose status is clear and whose payload is not.
	Unreadable bool
}

// Fault says why input is not a message. It is "" if the input is one.
type Fault string

const (
	// FaultFraming is input that does not start as a message does.
	FaultFraming Fault = "framing"
	// FaultChecksum is a line whose checksum is wrong.
	FaultChecksum Fault = "checksum"
	// FaultDecode is a message whose content cannot be read.
	FaultDecode Fault = "decode"
)

// Reports from LogGroup carry a line of the device's log in LogMessage.
const (
	LogGroup   = "Log"
	LogMessage = "rMessage"
)

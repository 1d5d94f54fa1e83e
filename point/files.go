package point

// FileReader is [Options] that name files whose content belongs to the configuration.
// ReadFiles is called before Validate, and keeps the content in the options, so that
// a reload sees a change.
type FileReader interface {
	ReadFiles(decode DecodeList) []Problem
}

// DecodeList fills the slice that target points to from the text of a YAML or JSON
// file, by the rules for [Options]. lineOf gives the line of a key such as "[2].name".
type DecodeList func(file, text string, target any) (lineOf func(key string) int, err error)

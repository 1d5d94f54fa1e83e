package bridge

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"

	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

const (
	// Masking a shorter secret would garble text, and show where it occurs.
	shortestMasked = 4
	// Text of this length that is not all digits hardly occurs in data by chance.
	shortestDistinctive = 6
	// maxSentSecrets is how many of the secrets sent in commands stay known.
	maxSentSecrets = 64
)

// secrets hides the secrets of one device in text that may repeat them.
type secrets struct {
	// configured are the passwords among the options. They never change.
	configured []string

	mu sync.Mutex
	// held are the latest readings of secret points, by path.
	held map[string]point.Value
	// leftOut are the latest readings of other text points that are left out. They are often
	// plain words or names of other points, so only the device's log is rid of them.
	leftOut map[string]point.Value
	// sent are the latest secrets in commands, oldest first.
	sent []point.Value
}

// noteHeld records a point's reading if its rules call for masking. Null forgets it.
func (s *secrets) noteHeld(a *adjusted, value point.Value) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.held, a.declared.Path)
	delete(s.leftOut, a.declared.Path)
	switch {
	case value.IsNull() || !a.masked():
	case a.shown.Secret:
		s.held[a.declared.Path] = value
	default:
		s.leftOut[a.declared.Path] = value
	}
}

func (s *secrets) noteSent(value point.Value) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !value.IsNull() && !slices.Contains(s.sent, value) {
		s.sent = append(s.sent[max(len(s.sent)+1-maxSentSecrets, 0):], value)
	}
}

// all returns every known secret, the longest first, so that one that holds
// another is masked whole.
func (s *secrets) all() []string {
	s.mu.Lock()
	values := slices.AppendSeq(slices.Clone(s.sent), maps.Values(s.held))
	s.mu.Unlock()
	texts := slices.Clone(s.configured)
	for _, value := range values {
		texts = appendTexts(texts, value, true)
	}
	return longestFirst(texts)
}

func longestFirst(texts []string) []string {
	slices.SortFunc(texts, func(a, b string) int { return cmp.Compare(len(b), len(a)) })
	return texts
}

// appendTexts adds the ways in which text may repeat a value: whole or, for json, element by element.
func appendTexts(texts []string, value point.Value, withNumbers bool) []string {
	as, whole := value.Type(), value.String()
	if as == point.TypeBool || as == point.TypeEnum {
		return texts
	}
	if texts = append(texts, whole); as != point.TypeJSON {
		return texts
	}
	decoder := json.NewDecoder(strings.NewReader(whole))
	decoder.UseNumber()
	for token, err := decoder.Token(); err == nil; token, err = decoder.Token() {
		switch element := token.(type) {
		case string:
			if isKey := strings.HasPrefix(whole[decoder.InputOffset():], ":"); !isKey {
				texts = append(texts, element)
			}
		case json.Number:
			if withNumbers {
				texts = append(texts, element.String())
			}
		}
	}
	return texts
}

// maskMessage hides every known secret wherever it occurs in a message or log line.
func (s *secrets) maskMessage(text string) string { return maskEverywhere(text, s.all()) }

// maskDeviceLog also hides the text of points that are left out.
func (s *secrets) maskDeviceLog(text string) string {
	s.mu.Lock()
	values := slices.Collect(maps.Values(s.leftOut))
	s.mu.Unlock()
	texts := s.all()
	for _, value := range values {
		texts = appendTexts(texts, value, false)
	}
	return maskEverywhere(text, longestFirst(texts))
}

func maskEverywhere(text string, secrets []string) string {
	for _, secret := range secrets {
		if len(secret) >= shortestMasked {
			quoted := strconv.Quote(secret)
			text = strings.ReplaceAll(strings.ReplaceAll(text, quoted[1:len(quoted)-1], point.Masked), secret, point.Masked)
			text = strings.ReplaceAll(text, typed.Shorten(secret), point.Masked)
		}
	}
	return text
}

// maskText hides secrets in data, where a chance match would falsify it: a secret
// counts only as the whole text, or if it is distinctive.
func maskText(text string, secrets []string) string {
	for _, secret := range secrets {
		switch {
		case len(secret) >= shortestMasked && text == secret:
			return point.Masked
		case len(secret) >= shortestDistinctive && strings.Trim(secret, "0123456789.-") != "":
			text = strings.ReplaceAll(text, secret, point.Masked)
		}
	}
	return text
}

// maskValue is maskText for a string, or for the strings in a json value.
func maskValue(value point.Value, secrets []string) point.Value {
	switch as := value.Type(); {
	case len(secrets) == 0:
		return value
	case as == point.TypeString:
		return point.String(maskText(value.String(), secrets))
	case as != point.TypeJSON:
		return value
	}
	text := value.String()
	for _, secret := range secrets {
		// JSON escapes these characters, so such a secret has another spelling there.
		if strings.ContainsAny(secret, `"\`) {
			quoted := point.String(secret).AppendJSON(nil)
			secret = string(quoted[1 : len(quoted)-1])
		}
		if strings.Contains(text, secret) {
			text = maskJSONStrings(text, secret)
		}
	}
	if text == value.String() {
		return value
	}
	return point.JSON([]byte(text))
}

// maskJSONStrings leaves keys, numbers and punctuation alone.
func maskJSONStrings(compact, secret string) string {
	for open := strings.IndexByte(compact, '"'); open >= 0 && open < len(compact); open++ {
		if compact[open] != '"' {
			continue
		}
		end := open + 1
		for ; end < len(compact) && compact[end] != '"'; end++ {
			if compact[end] == '\\' {
				end++
			}
		}
		if end >= len(compact) {
			break
		}
		inside := compact[open+1 : end]
		if masked := maskText(inside, []string{secret}); masked != inside && !strings.HasPrefix(compact[end+1:], ":") {
			compact, end = compact[:open+1]+masked+compact[end:], open+1+len(masked)
		}
		open = end
	}
	return compact
}

// withoutSecret strips a result of all that could repeat a secret. No masking
// would do, because an adapter may quote, cut or convert a value in its message.
func withoutSecret(result point.Result, path string) point.Result {
	result.Value, result.HasValue = point.Null(), false
	if failure := result.Err; failure != nil {
		what := "the command was not carried out"
		switch failure.Code {
		case point.CodeTimeout:
			what = "the command may or may not have taken effect"
		case point.CodeMismatch:
			what = "the device took the request but holds another value"
		case point.CodeRejected:
			what = "the device refused the command"
		case point.CodeInvalidValue:
			what = "the value does not suit it"
		}
		result.Err = point.Errorf(failure.Code, "%s: %s; the details are left out because they may hold a secret", path, what)
		result.Err.DeviceCode = failure.DeviceCode
	}
	return result
}

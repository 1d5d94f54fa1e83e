package homeassistant

// Templates are constants: no text from a device is ever part of one. Each state
// template is one that sets v, followed by one that prints it. Home Assistant takes
// the text "None" for unknown.
const (
	readJSON  = `{% set v = value_json.value if value_json is defined and 'quality' not in value_json else none %}`
	readPlain = `{% set v = none if value in ('null', '') else '' if value == '""' else value %}`
	// readPlainArray stands for readPlain before printElement.
	readPlainArray = `{% set v = value_json if value_json is defined else none %}`

	printNumber = `{{ v }}`
	printBool   = `{{ v if v is none else 'ON' if v in (true, 'true') else 'OFF' }}`
	// printElement needs i, the index. The array may have become anything else.
	printElement = `{{ v[i] if v is sequence and v[i] is number and v[i] is not boolean else none }}`
	// A state holds at most 255 characters.
	printText = `{{ v if v is none else '(none)' if v == 'None' else (v if v is string else v | tojson)[:255] }}`
	// A text entity has no unknown state, and would show the word.
	printTextBox = `{{ '' if v is none else (v | string)[:255] }}`
	// The state "none", in any case, means unknown, so such an option is shown as noneOption.
	printOption = `{{ v if v is none else '(none)' if v | lower == 'none' else v }}`
	noneOption  = "(none)"

	sendText   = `{{ value | tojson }}`
	sendOption = `{{ ('none' if value == '(none)' else value) | tojson }}`
	// The other keys become the event's attributes.
	printEvent = `{{ dict(value_json, event_type='triggered') | tojson }}`

	printCommand = `{% set r = value_json %}{{ (r.path ~ ': ' ~ (r.error if not r.ok else 'not acknowledged' if r.acknowledged is sameas false else 'ok')` +
		` ~ (': ' ~ r.message if r.message is defined else ''))[:255] }}`
)

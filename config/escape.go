package config

// Escape returns text as a file must hold it to mean just that, and no ${VARIABLE}.
func Escape(text string) string { return variable.ReplaceAllString(text, "$$$0") }

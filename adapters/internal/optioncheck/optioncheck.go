// Package optioncheck collects the mistakes in a device's options.
package optioncheck

import (
	"fmt"

	"edgebridge/point"
)

// Checker records mistakes below one key. Checkers made by [Checker.At] share one list.
type Checker struct {
	prefix   string
	problems *[]point.Problem
}

// New returns a checker whose keys are the device's own, such as "baud".
func New() Checker { return Checker{problems: new([]point.Problem)} }

// Options returns a new checker for the keys below "options".
func Options() Checker { return New().At("options") }

// At returns a checker for the keys below key.
func (c Checker) At(key string) Checker { return Checker{c.prefix + key + ".", c.problems} }

// Item returns a checker for the keys of one entry of a list.
func (c Checker) Item(list string, index int) Checker { return c.At(Index(list, index)) }

// Index returns the key of one entry of a list.
func Index(list string, index int) string { return fmt.Sprintf("%s[%d]", list, index) }

// Refuse records a mistake if wrong is true.
func (c Checker) Refuse(wrong bool, key, format string, args ...any) {
	if wrong {
		*c.problems = append(*c.problems, point.Problem{Key: c.prefix + key, Message: fmt.Sprintf(format, args...)})
	}
}

// Check records err, if there is one.
func (c Checker) Check(key string, err error) { c.Refuse(err != nil, key, "%v", err) }

// Problems returns every mistake, in the order found.
func (c Checker) Problems() []point.Problem { return *c.problems }

package haimport

import (
	"errors"
	"fmt"
)

// packagesOf returns the packages that a configuration names. Most have nothing to do
// with Modbus, so one that cannot be read is only noted.
func (m *importer) packagesOf(top *section) (packages []*section) {
	core, given := top.take("homeassistant")
	if !given {
		return nil
	}
	m.noteFailure(func() { core, given = m.source.section(core).take("packages") })
	if !given {
		return nil
	}
	add := func(n node) {
		m.noteFailure(func() { packages = append(packages, m.source.section(n)) })
	}
	addNamed := func(n node) {
		var named *section
		m.noteFailure(func() { named = m.source.section(n) })
		for _, name := range named.keys {
			add(named.values[name])
		}
	}
	addFile, isFolder := map[string]func(node){"!include_dir_named": add, "!include_dir_merge_named": addNamed}[core.Tag]
	if !isFolder {
		addNamed(core)
		return packages
	}
	files := yamlFilesIn(beside(core.file, core.Value))
	if len(files) == 0 {
		m.notes = append(m.notes, fmt.Sprintf("%s: there are no packages in %s", core.place(), beside(core.file, core.Value)))
	}
	for _, file := range files {
		m.noteFailure(func() {
			if content, err := m.source.read(file); err != nil {
				m.source.fail(err)
			} else {
				addFile(content)
			}
		})
	}
	return packages
}

// noteFailure turns a failure to read a file into a note.
func (m *importer) noteFailure(read func()) {
	earlier := m.source.err
	if read(); earlier == nil && m.source.err != nil && !errors.Is(m.source.err, errTooBig) {
		m.notes, m.source.err = append(m.notes, "not searched for Modbus hubs: "+m.source.err.Error()), nil
	}
}

package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"edgebridge/internal/testkit"
)

func anchorsOf(t *testing.T, page string) (anchors []string) {
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)$`).FindAllStringSubmatch(readFile(t, page), -1) {
		anchors = append(anchors, strings.ReplaceAll(regexp.MustCompile(`[^\w -]`).ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-"))
	}
	return anchors
}

func TestTheManualIsWholeAndItsLinksLeadSomewhere(t *testing.T) {
	t.Parallel()
	const readme = "../README.md"
	pages, err := filepath.Glob("../docs/*.md")
	testkit.Must(t, err)
	for _, page := range pages {
		testkit.Contains(t, readFile(t, readme), "("+strings.TrimPrefix(page, "../")+")")
		testkit.Equal(t, page+" has a title", strings.HasPrefix(readFile(t, page), "# "), true)
	}
	for _, page := range append(pages, readme) {
		prose := regexp.MustCompile("(?s)```.*?```").ReplaceAllString(readFile(t, page), "")
		for _, link := range regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`).FindAllStringSubmatch(prose, -1) {
			target := page
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(page), link[1])
			}
			if _, err := os.Stat(target); err != nil || link[2] != "" && !slices.Contains(anchorsOf(t, target), link[2]) {
				t.Errorf("%s: %s leads nowhere", page, link[0])
			}
		}
	}
}

package config

import (
	"fmt"
	"strings"
)

// suggest is the cure for a word that is not among the choices.
func suggest(word string, choices []string) string {
	const mostListed = 24
	switch best := nearest(word, choices); {
	case best != "":
		return fmt.Sprintf("did you mean %q?", best)
	case len(choices) == 0:
		return "none is defined, so add it or remove this"
	case len(choices) > mostListed:
		return "use one such as " + strings.Join(choices[:mostListed], ", ")
	default:
		return "use one of " + strings.Join(choices, ", ")
	}
}

// nearest returns the choice of which word is likely a misspelling or a part, or "".
func nearest(word string, choices []string) string {
	const longestWord, mostCompared, shortestPart = 64, 1000, 3
	if len(word) > longestWord {
		return ""
	}
	word = strings.ToLower(word)
	choices = choices[:min(len(choices), mostCompared)]
	best, bestDistance := "", min(len(word)/4, 2)+2
	for _, choice := range choices {
		if len(choice) > longestWord {
			continue
		}
		if distance := editDistance(word, strings.ToLower(choice)); distance < min(bestDistance, len(choice)) {
			best, bestDistance = choice, distance
		}
	}
	if best != "" || len(word) < shortestPart {
		return best
	}
	for _, choice := range choices {
		if strings.HasPrefix(choice, word) || strings.HasSuffix(choice, word) {
			if best != "" {
				return ""
			}
			best = choice
		}
	}
	return best
}

// editDistance counts the insertions, deletions, changes and swaps of neighbours that turn a into b.
func editDistance(a, b string) int {
	older, previous, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := 1; i <= len(a); i++ {
		older, previous, row = previous, row, older
		row[0] = i
		for j := 1; j <= len(b); j++ {
			change := previous[j-1]
			if a[i-1] != b[j-1] {
				change++
			}
			row[j] = min(change, previous[j]+1, row[j-1]+1)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				row[j] = min(row[j], older[j-2]+1)
			}
		}
	}
	return row[len(b)]
}

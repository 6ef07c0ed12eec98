package admin

import "testing"

func TestFormulaIsMarkedWhereverACellCouldBegin(t *testing.T) {
	for text, want := range map[string]string{
		"a;\t=1": "a;\t'=1", "a; =1": "a;' =1", "\n\u200b@a": "\n'\u200b@a", "a-b": "a-b",
	} {
		if got := inert(text); got != want {
			t.Errorf("%q became %q, want %q", text, got, want)
		}
	}
}

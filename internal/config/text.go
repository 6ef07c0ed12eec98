package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const byteOrderMark = "\ufeff"

// readFile reads a regular file of at most limit octets. A pipe or a device could block for ever.
func readFile(path string, limit int64) ([]byte, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, withoutPath(err)
	}
	if !info.Mode().IsRegular() {
		return nil, errors.New("it is not a regular file")
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, withoutPath(err)
	}
	defer func() { _ = file.Close() }()
	data := bytes.NewBuffer(make([]byte, 0, min(info.Size(), limit)+bytes.MinRead))
	size, err := data.ReadFrom(io.LimitReader(file, limit+1))
	if size > limit {
		return nil, fmt.Errorf("it is larger than %d MiB", limit>>20)
	}
	return data.Bytes(), withoutPath(err)
}

func withoutPath(err error) error {
	if pathError, ok := errors.AsType[*fs.PathError](err); ok {
		return pathError.Err
	}
	return err
}

// decodeText turns a file as an editor or a spreadsheet saved it into UTF-8 whose lines end in LF.
func decodeText(file string, data []byte) (string, *Fault) {
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")) {
		return "", &Fault{File: file, Line: 1, Message: "this is a workbook or an archive, not text",
			Cure: "export it as CSV or plain text"}
	}
	if wide := wideEncoding(data); wide != nil {
		// These decoders do not fail: they put U+FFFD for what is damaged, which is refused below.
		data, _ = wide.NewDecoder().Bytes(data)
	}
	text := strings.TrimRight(string(data), "\x1a") // the end-of-file mark of DOS programs
	for _, lineEnd := range []string{"\r\r\n", "\r\n", "\r"} {
		text = strings.ReplaceAll(text, lineEnd, "\n")
	}
	refuse := func(offset int, message string) (string, *Fault) {
		return "", &Fault{File: file, Line: lineAt(text, offset), Message: message,
			Cure: "save the file as UTF-8, and retype this line if it is still refused"}
	}
	if !utf8.ValidString(text) {
		if at := foreignWord(text); at >= 0 {
			return refuse(at, "this is in a code page other than Windows-1252")
		}
		if strings.ContainsFunc(strings.ToValidUTF8(text, ""), func(c rune) bool { return c > unicode.MaxASCII }) {
			return refuse(strings.IndexRune(text, utf8.RuneError), "this is not UTF-8, though other text seems to be")
		}
		text, _ = charmap.Windows1252.NewDecoder().String(text)
	}
	// A mark can also start a later line, where two files were joined.
	text = strings.ReplaceAll(strings.TrimLeft(text, byteOrderMark), "\n"+byteOrderMark, "\n")
	for at, c := range text {
		if c == utf8.RuneError {
			return refuse(at, "a character is damaged, or is not UTF-8, UTF-16 or Windows-1252")
		}
		if unicode.IsControl(c) && c != '\n' && c != '\t' {
			return refuse(at, fmt.Sprintf("there is a control character, %U", c))
		}
	}
	return text, nil
}

// foreignWord finds four accented letters in a row, or returns -1. Western words do not have them, but Cyrillic,
// Greek and Asian code pages look like that when read as Windows-1252.
func foreignWord(text string) int {
	run := 0
	for at := range len(text) {
		if text[at] < 0xc0 {
			run = 0
		} else if run++; run == 4 {
			return at
		}
	}
	return -1
}

// wideEncoding recognises UTF-32 by its mark, and UTF-16 by its mark or by the zero half of its ASCII characters.
func wideEncoding(data []byte) encoding.Encoding {
	var zeros [2]int
	start := data[:min(len(data), 1024)]
	for i, b := range start {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case bytes.HasPrefix(data, []byte("\xff\xfe\x00\x00")), bytes.HasPrefix(data, []byte("\x00\x00\xfe\xff")):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case bytes.HasPrefix(data, []byte("\xff\xfe")), zeros[1] > len(start)/4:
		return utf16.UTF16(utf16.LittleEndian, utf16.UseBOM)
	case bytes.HasPrefix(data, []byte("\xfe\xff")), zeros[0] > len(start)/4:
		return utf16.UTF16(utf16.BigEndian, utf16.UseBOM)
	}
	return nil
}

func lineAt(text string, offset int) int { return 1 + strings.Count(text[:offset], "\n") }

// trim removes the spaces around a value, including the invisible ones that come with pasted text.
func trim(text string) string {
	return strings.TrimFunc(text, func(c rune) bool {
		return unicode.IsSpace(c) || c > unicode.MaxASCII && unicode.Is(unicode.Cf, c)
	})
}

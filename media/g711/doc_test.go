package g711_test

import (
	"fmt"

	"crosspatch/media/g711"
)

func ExampleDecodeMuLaw() {
	pcm := make([]int16, 3)
	g711.DecodeMuLaw(pcm, []byte{0xFF, 0x80, 0x00})
	fmt.Println(pcm)
	// Output: [0 32124 -32124]
}

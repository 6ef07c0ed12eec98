package p25_test

import (
	"encoding/hex"
	"fmt"

	"crosspatch/lmr/p25"
)

func ExampleDecodeLinkControl() {
	received, _ := hex.DecodeString("0000840003330000c5e6fbd438cecb01a6d4")
	received[2] = 0 // an error on the air has wiped the emergency bit
	word, err := p25.DecodeLinkControl(p25.Codeword(received))
	call, _ := word.Call()
	fmt.Println(call.Source, call.Group, call.Options.Emergency(), err)
	// Output: 197 819 true <nil>
}

package main

import (
	"errors"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"crosspatch/media"
)

func newTranscodeCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "transcode IN OUT",
		Short: "Convert a speech file with the gateway's codecs",
		Long: `Transcode converts speech with the codecs that calls go through, without gain control.
The ends of the file names choose the formats:

  .imbe   P25 full-rate IMBE, 11 octets for each 20 ms
  .wav    PCM; written at 8 kHz from IMBE and at 16 kHz from AMR-WB
  .awb    AMR-WB, in the storage format of RFC 4867`,
		Example: `  crosspatch transcode radio.imbe radio.wav
  crosspatch transcode speech.wav phone.awb --rate 23.85`,
		Args: arguments(2),
		ValidArgsFunction: cobra.FixedCompletions(
			[]cobra.Completion{"imbe", "wav", "awb"}, cobra.ShellCompDirectiveFilterFileExt),
	}
	rate := command.Flags().Float64("rate", 12.65, "the bit rate of an .awb output, in `kbit/s`")
	command.RunE = func(command *cobra.Command, args []string) error {
		if command.Flags().Changed("rate") && !strings.EqualFold(filepath.Ext(args[1]), ".awb") {
			return errors.New("--rate is for an .awb output only")
		}
		return media.Transcode(args[0], args[1], media.TranscodeOptions{Rate: *rate})
	}
	return command
}

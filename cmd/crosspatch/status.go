package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"crosspatch/internal/admin"
	"crosspatch/internal/config"
	"crosspatch/lmr"
)

var defaultAdminAddress = netip.MustParseAddrPort("127.0.0.1:9379")

func newStatusCommand(protocols []lmr.Protocol) *cobra.Command {
	command := &cobra.Command{
		Use:   "status -c FILE",
		Short: "Show a running gateway's emergencies, channels and peers",
		Long: `Status asks the gateway that runs this configuration, at its admin.listen address and with its token.
The exit status is 0 if the gateway answers, whatever the state of its links, and otherwise 1.`,
		Example: `  crosspatch status -c gateway.yaml
  crosspatch status -c gateway.yaml --json | jq .troubled
  crosspatch status -c gateway.yaml --health`,
		Args: arguments(0),
	}
	path := configFlag(command)
	asJSON := command.Flags().Bool("json", false, "print the answer of /api/v1/status")
	health := command.Flags().Bool("health", false, "only set the exit status, as a container's health check")
	command.MarkFlagsMutuallyExclusive("json", "health")
	command.RunE = func(command *cobra.Command, _ []string) error {
		settings, err := adminSettings(*path, protocols)
		if err != nil {
			return err
		}
		if *health {
			_, err := admin.Ask(command.Context(), settings, "/healthz")
			return err
		}
		answer, err := admin.Ask(command.Context(), settings, "/api/v1/status")
		if err != nil {
			return err
		}
		var status admin.Status
		if json.Unmarshal(answer, &status) != nil || status.Time.IsZero() {
			return fmt.Errorf("what answers at %s is not Crosspatch", settings.Listen)
		}
		var text bytes.Buffer
		if *asJSON {
			_ = json.Indent(&text, answer, "", "  ")
		} else {
			text.WriteString(status.String())
		}
		_, err = text.WriteTo(command.OutOrStdout())
		return err
	}
	return command
}

// adminSettings reads the admin section even from a file with mistakes. A gateway that has refused that file is still
// running, and must not fail its health check.
func adminSettings(path string, protocols []lmr.Protocol) (config.Admin, error) {
	c, faults := config.Load(path, protocols)
	if faults == nil {
		return c.Admin, nil
	}
	const maxSize = 16 << 20
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() > maxSize {
		return config.Admin{}, faults
	}
	file := struct{ Admin config.Admin }{config.Admin{Listen: defaultAdminAddress}}
	if text, err := os.ReadFile(path); err != nil || yaml.Unmarshal(text, &file) != nil {
		return config.Admin{}, faults
	}
	if pair := file.Admin.TLS; pair != nil && !filepath.IsAbs(pair.Cert) {
		pair.Cert = filepath.Join(filepath.Dir(path), pair.Cert)
	}
	return file.Admin, nil
}

package dfsi

import (
	"path/filepath"
	"testing"

	"crosspatch/internal/config"
	"crosspatch/internal/testenv"
	"crosspatch/lmr"
)

func TestExampleConfigurationLoads(t *testing.T) {
	_, err := config.Load(filepath.Join(testenv.Root(t), "configs", "dfsi.yaml"), []lmr.Protocol{Protocol})
	must(t, err)
}

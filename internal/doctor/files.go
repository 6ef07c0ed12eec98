package doctor

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"crosspatch/internal/config"
)

const (
	leastFreeSpace = 100 << 20
	shortestToken  = 16
)

// checkStateDir creates nothing: a folder made by root would lock the gateway's own user out.
func checkStateDir(dir string) Finding {
	const subject, cure = "state_dir", "name a folder that the gateway's user may write, such as /var/lib/crosspatch"
	existing := dir
	info, err := os.Stat(existing)
	for errors.Is(err, fs.ErrNotExist) && existing != filepath.Dir(existing) {
		if _, err := os.Lstat(existing); err == nil {
			return Finding{Fault, subject, existing + " is a link to nothing", cure}
		}
		existing = filepath.Dir(existing)
		info, err = os.Stat(existing)
	}
	if err != nil {
		return Finding{Fault, subject, err.Error(), cure}
	}
	if !info.IsDir() {
		return Finding{Fault, subject, existing + " is not a folder", cure}
	}
	if err := unix.Access(existing, unix.W_OK|unix.X_OK); err != nil {
		return Finding{Fault, subject, fmt.Sprintf("%s cannot be written: %v", existing, err), cure}
	}
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		file := filepath.Join(dir, entry.Name())
		if err := unix.Access(file, unix.R_OK|unix.W_OK); err != nil && entry.Type().IsRegular() {
			return Finding{Fault, subject, fmt.Sprintf("%s cannot be written: %v", file, err),
				"give it to the gateway's user with chown"}
		}
	}
	var disk unix.Statfs_t
	if unix.Statfs(existing, &disk) == nil {
		if free := disk.Bavail * uint64(disk.Bsize); free < leastFreeSpace {
			return Finding{Warning, subject, fmt.Sprintf("only %d MiB are free", free>>20),
				"make room, or an open emergency may not survive a restart"}
		}
	}
	return Finding{OK, subject, dir + " can be written", ""}
}

func checkSecrets(path string, c *config.Config) []Finding {
	secret := c.Admin.Token != "" || c.Cluster != nil && c.Cluster.Password != ""
	for _, peer := range c.MCPTT.Peers {
		secret = secret || peer.Password != ""
	}
	var findings []Finding
	if secret {
		findings = checkPrivate("configuration", path)
	}
	if len(c.Admin.Token) < shortestToken && !c.Admin.Listen.Addr().IsLoopback() {
		findings = append(findings, Finding{Warning, "admin.token",
			"it is short, other machines may guess at it, and nobody is locked out", "use what openssl rand -hex 24 prints"})
	}
	return findings
}

// checkPrivate warns if any user can read a file, which also takes a way into its folder.
func checkPrivate(subject, path string) []Finding {
	file, fileErr := os.Stat(path)
	folder, folderErr := os.Stat(filepath.Dir(path))
	if fileErr == nil && folderErr == nil && file.Mode()&unix.S_IROTH != 0 && folder.Mode()&unix.S_IXOTH != 0 {
		return []Finding{{Warning, subject, path + " holds a secret, and every user may read it", "chmod o-r " + path}}
	}
	return nil
}

package testproc

import (
	"fmt"
	"os"
	"os/exec"
	"syscall"
)

const isolatedVariable = "PEER_TEST_ISOLATED"

// Isolate moves the tests to a network namespace that has only loopback, so
// nothing that they dial can leave it. Call it first in TestMain.
func Isolate() {
	if os.Getenv(isolatedVariable) != "" {
		return
	}
	//nolint:gosec,noctx // this program again
	cmd := exec.Command("sh", append([]string{"-c", `ip link set lo up && exec "$@"`, "sh"}, os.Args...)...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), isolatedVariable+"=1"), os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	if os.Geteuid() != 0 {
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	if err := cmd.Run(); err != nil {
		fmt.Fprintln(os.Stderr, "in a new network namespace:", err)
		os.Exit(1)
	}
	os.Exit(0)
}

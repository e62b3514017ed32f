package main

import (
	"errors"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/peer/peer/internal/testgen"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"peer": main, "noisy": noisy}) }

func TestScripts(t *testing.T) {
	node, err := filepath.Abs("testdata/empty-folder.node")
	testgen.Check(t, err)
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Setenv("PEER_NETWORK", "loopback")
			env.Setenv("PEER_HOME", filepath.Join(env.WorkDir, "home"))
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			env.Setenv("NODE", node)
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			// exits CODE ARG...: runs peer, and expects that exit code.
			"exits": func(ts *testscript.TestScript, _ bool, args []string) {
				err := ts.Exec("peer", args[1:]...)
				if exit, ok := errors.AsType[*exec.ExitError](err); !ok || strconv.Itoa(exit.ExitCode()) != args[0] {
					ts.Fatalf("got %v; want exit code %s", err, args[0])
				}
			},
			// field NAME PATTERN: sets a variable to the pattern's group, in a line that the last command printed.
			"field": func(ts *testscript.TestScript, _ bool, args []string) {
				match := regexp.MustCompile("(?m)" + args[1]).FindStringSubmatch(ts.ReadFile("stdout"))
				if match == nil {
					ts.Fatalf("no line matches %s", args[1])
				}
				ts.Setenv(args[0], match[1])
			},
			// steady: gives the home ports that it gets back after a restart.
			"steady": func(ts *testscript.TestScript, _ bool, _ []string) { testgen.SteadyPorts(t, ts.Getenv("PEER_HOME")) },
			// keep NAME: sets a variable to what the last command printed.
			"keep": func(ts *testscript.TestScript, _ bool, args []string) {
				ts.Setenv(args[0], strings.TrimSpace(ts.ReadFile("stdout")))
			},
		},
	})
}

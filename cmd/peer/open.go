package main

import (
	"errors"
	"os"
	"os/exec"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/peer/peer/node"
)

func (a *app) open() *cobra.Command {
	var printOnly bool
	cmd := &cobra.Command{
		Use:   "open",
		Short: "Open the node's dashboard in a browser",
		Long: `Print the URL of the dashboard, and open it in $BROWSER or the desktop's browser.
The URL holds a token, which controls the node until that stops. If no node is
running in this home, this runs one until it is stopped.`,
		Args: needs(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return a.serve(cmd.Context(), func(n *node.Node) error {
				d, err := n.Dashboard(cmd.Context())
				if err != nil {
					return err
				} else if err := output(a, d, d.URL); err != nil || printOnly || a.json {
					return err
				}
				if failed := browse(d.OneTimeURL); failed != nil {
					a.console.Printf("No browser was opened (%s). Paste the URL into one.", failed)
				}
				return nil
			})
		},
	}
	cmd.Flags().BoolVar(&printOnly, "no-browser", false, "only print the URL, as --json does too")
	return cmd
}

// browse starts the user's browser, and does not wait for it.
func browse(url string) error {
	var command []string
	switch chosen := os.Getenv("BROWSER"); {
	case chosen != "":
		command = []string{chosen}
	case runtime.GOOS == "darwin":
		command = []string{"open"}
	case runtime.GOOS == "windows":
		command = []string{"rundll32", "url.dll,FileProtocolHandler"}
	case os.Getenv("DISPLAY")+os.Getenv("WAYLAND_DISPLAY") == "":
		return errors.New("there is no desktop")
	default:
		command = []string{"xdg-open"}
	}
	browser := exec.Command(command[0], append(command[1:], url)...) //nolint:gosec,noctx // the user's own choice, which is to outlive us
	browser.SysProcAttr = detach()
	if err := browser.Start(); err != nil {
		return err
	}
	go browser.Wait() //nolint:errcheck // how it ends is its own affair
	return nil
}

package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/node"
)

func (a *app) receivePage() *cobra.Command {
	return &cobra.Command{
		Use:   "receive-page DIR",
		Short: "Write out the page that receives in a browser, to host it elsewhere",
		Long: `Write the files of the page that receives a share in a browser into DIR. Every node serves
that page already. To use a copy on your own web server, put its URL in the setting receive_page.`,
		Args: needs(1, 1),
		RunE: func(_ *cobra.Command, args []string) error {
			dir, err := filepath.Abs(args[0])
			if err == nil {
				err = os.CopyFS(dir, node.ReceivePage())
			}
			if errors.Is(err, fs.ErrExist) {
				return fault.Refused.Errorf("%w; name a new folder", err)
			} else if err != nil {
				return fmt.Errorf("write the page: %w", err)
			}
			a.console.Printf("The page is in %q.", dir)
			return output(a, struct {
				Path string `json:"path"`
			}{dir}, "")
		},
	}
}

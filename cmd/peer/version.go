package main

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

// release is set by the linker when packaging/release builds the program. Otherwise Go's own record counts.
var release string

type versionLine struct {
	Version string `json:"version"`
	Go      string `json:"go"`
	OS      string `json:"os"`
	Arch    string `json:"arch"`
}

func thisVersion() versionLine {
	v := versionLine{release, runtime.Version(), runtime.GOOS, runtime.GOARCH}
	if info, ok := debug.ReadBuildInfo(); ok {
		v.Version = cmp.Or(release, info.Main.Version)
	}
	return v
}

func (a *app) version() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print this program's version",
		Args:  needs(0, 0),
		RunE: func(*cobra.Command, []string) error {
			v := thisVersion()
			return output(a, v, fmt.Sprintf("peer %s (%s, %s/%s)", v.Version, v.Go, v.OS, v.Arch))
		},
	}
}

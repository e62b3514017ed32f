package main

import (
	"syscall"

	"golang.org/x/sys/windows"
)

// detach makes a process independent of the console.
func detach() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{CreationFlags: windows.DETACHED_PROCESS | windows.CREATE_NEW_PROCESS_GROUP}
}

// alive does not look: a process that has let go of its home is as good as gone.
func alive(int) bool { return false }

package home

import (
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
)

func TestOneHolderAtATime(t *testing.T) {
	d := Dir(t.TempDir())
	for range 2 {
		unlock, err := d.Lock()
		testgen.Check(t, err)
		if _, err := d.Lock(); !errors.Is(err, ErrLocked) || d.Holder() != os.Getpid() {
			t.Errorf("got %v, held by %d", err, d.Holder())
		}
		testgen.Check(t, unlock())
	}
}

func TestAnIdentityIsReadHoweverItWasSavedAndNeverReplaced(t *testing.T) {
	d := Dir(t.TempDir())
	want, err := d.Identity()
	testgen.Check(t, err)
	nsec := want.Nostr.Nsec()
	for _, saved := range []string{nsec, "\ufeff " + strings.ToUpper(nsec) + "\r\n", "\xff\xfe" + strings.Join(strings.Split(nsec, ""), "\x00") + "\x00"} {
		testgen.Files{identityFile: saved}.Write(t, string(d))
		if got, err := d.Identity(); err != nil || got.ID() != want.ID() {
			t.Errorf("got %v", err)
		}
	}
	damaged := testgen.Files{identityFile: nsec[:50]}
	damaged.Write(t, string(d))
	if _, err := d.Identity(); err == nil || strings.Contains(err.Error(), nsec[10:30]) {
		t.Errorf("got %v", err)
	}
	damaged.Expect(t, string(d))
}

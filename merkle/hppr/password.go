package hppr

import (
	"fmt"

	"golang.org/x/crypto/argon2"
)

const (
	tagSalt   = "hppr-🖧/phc-salt"
	phcFormat = "$argon2id$v=19$m=%d,t=%d,p=%d$"
)

// PHC is the cost of turning a password into a key: Argon2id's memory in KiB, passes and lanes.
type PHC struct {
	Memory, Time uint32
	Lanes        uint8
}

// DefaultPHC is for a repository that names none, and for every Ring2 password.
var DefaultPHC = PHC{12288, 3, 1}

// ParsePHC refuses a cost with which a repository could exhaust its client.
func ParsePHC(text string) (p PHC, _ error) {
	if _, err := fmt.Sscanf(text, phcFormat, &p.Memory, &p.Time, &p.Lanes); err != nil || p.String() != text {
		return PHC{}, fmt.Errorf("%.80q is not a password cost such as %s", text, DefaultPHC)
	}
	if most := (PHC{262144, 10, 8}); min(p.Memory, p.Time, uint32(p.Lanes)) == 0 || p.Memory > most.Memory || p.Time > most.Time || p.Lanes > most.Lanes {
		return PHC{}, fmt.Errorf("the password cost %s has a zero, or is over the limit of %s", p, most)
	}
	return p, nil
}

func (p PHC) String() string { return fmt.Sprintf(phcFormat, p.Memory, p.Time, p.Lanes) }

// Weak reports whether guessing would cost less than it does by default.
func (p PHC) Weak() bool { return p.Memory < DefaultPHC.Memory || p.Time < DefaultPHC.Time }

// token looks like a verifier, and is a secret.
func (p PHC) token(password, scope string) string {
	salt := Tagged(tagSalt, []byte(scope))
	return tokenText('V', [32]byte(argon2.IDKey([]byte(password), salt[:16], p.Time, p.Memory, p.Lanes, 32)))
}

// TokenKey returns the key of a token that is used as it is: a derived one, or a repository's first.
func TokenKey(token, name string, repo Verifier) (*Secret, error) {
	return Derive([]byte(token + "/" + name + "/" + repo.String()))
}

// Ring1Key returns the key of a password, for one name in one repository.
func Ring1Key(password, name string, repo Verifier, cost PHC) (*Secret, error) {
	return TokenKey(cost.token(password, name+"/"+repo.String()), name, repo)
}

// Ring2Key returns the key of a password, for one user of a group in any repository.
func Ring2Key(password, group, user string) (*Secret, error) {
	scope := group + "/" + user
	return Derive([]byte(DefaultPHC.token(password, scope) + "/" + scope))
}

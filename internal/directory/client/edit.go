package client

import (
	"slices"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/merkle/directory"
)

// Edit changes a key's owners or value. It may be applied again to a newer state. A key with no owner comes to it
// as the signer's. The nonce is that of the state before, so zero for a key that is absent, and is set afterwards.
type Edit func(*directory.State) error

// SetValue is the edit that replaces the value, and claims a key that has no owner.
func SetValue(value []byte) Edit {
	return func(s *directory.State) error {
		s.Value = value
		return nil
	}
}

// AddOwners is the edit that lets more keys sign.
func AddOwners(keys ...directory.PublicKey) Edit {
	return func(s *directory.State) error { return HandOver(slices.Concat(s.Owners, keys)...)(s) }
}

// RemoveOwners is the edit that takes owners away. It does not take the last.
func RemoveOwners(keys ...directory.PublicKey) Edit {
	return func(s *directory.State) error {
		for _, k := range keys {
			if s.Nonce > 0 && !slices.Contains(s.Owners, k) {
				return fault.NotFound.Errorf("%s is not among its owners", k)
			}
		}
		left := slices.DeleteFunc(slices.Clone(s.Owners), func(k directory.PublicKey) bool { return slices.Contains(keys, k) })
		if s.Nonce > 0 && len(left) == 0 {
			return fault.Refused.Errorf("with no owner anyone could claim it; hand it over or release it instead")
		}
		return HandOver(left...)(s)
	}
}

// HandOver is the edit that replaces all owners. With none it releases the key, for anyone to claim.
func HandOver(keys ...directory.PublicKey) Edit {
	return func(s *directory.State) error {
		if s.Nonce == 0 {
			return fault.NotFound.Errorf("it is not in the directory; set it first")
		}
		s.Owners = keys
		return nil
	}
}

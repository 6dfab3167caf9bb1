// Package keyring seals and opens values with a tenant's data keys, which the
// master key wraps.
package keyring

import (
	"bytes"
	"context"
	"crypto/cipher"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/problem"
	"github.com/sleight-secrets/sleight/internal/secret"
	"github.com/sleight-secrets/sleight/internal/store"
)

// Keyring keeps the data keys that it has unwrapped, and no plaintext.
type Keyring struct {
	master Master

	mu   sync.RWMutex
	keys map[keyName]cipher.AEAD
}

type keyName struct{ tenant, id string }

// New makes a Keyring.
func New(master Master) *Keyring {
	return &Keyring{master: master, keys: map[keyName]cipher.AEAD{}}
}

// AddDataKey makes a tenant's key with the given number.
func (k *Keyring) AddDataKey(ctx context.Context, tx *store.Tx, tenant string, number int) error {
	key := store.DataKey{Tenant: tenant, Number: number, ID: uuid.NewString()}
	var err error
	if key.Wrapped, err = k.master.Encrypt(ctx, append(keyLabel(key), RandomKey()...)); err != nil {
		return masterUnavailable(err)
	}
	return tx.InsertDataKey(ctx, key, time.Now().UnixMilli())
}

// keyLabel is wrapped with a key, so that it serves no other tenant or number.
// It is not associated data, which not every KMS takes.
func keyLabel(key store.DataKey) []byte {
	return appendFields(nil, "sleight data key", key.Tenant, strconv.Itoa(key.Number))
}

func (k *Keyring) unwrap(ctx context.Context, key store.DataKey) (cipher.AEAD, error) {
	name := keyName{key.Tenant, key.ID}
	k.mu.RLock()
	aead, ok := k.keys[name]
	k.mu.RUnlock()
	if ok {
		return aead, nil
	}
	labelled, err := k.master.Decrypt(ctx, key.Wrapped)
	if err != nil {
		return nil, masterUnavailable(err)
	}
	defer clear(labelled)
	material, ok := bytes.CutPrefix(labelled, keyLabel(key))
	if !ok {
		return nil, fmt.Errorf("data key %d of tenant %s was moved from another row", key.Number, key.Tenant)
	}
	if aead, err = newAEAD(material); err != nil {
		return nil, err
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.keys[name] = aead
	return aead, nil
}

func masterUnavailable(err error) error {
	return problem.Caused(err, client.CodeKeyUnavailable, "the master key cannot be used right now; try again, and see the server's log if it lasts")
}

// Forget drops a tenant's unwrapped keys.
func (k *Keyring) Forget(tenant string) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for name := range k.keys {
		if name.tenant == tenant {
			delete(k.keys, name)
		}
	}
}

// Put encrypts a value under its tenant's current key, and stores it. The
// transaction must hold the tenant's lock.
func (k *Keyring) Put(ctx context.Context, tx *store.Tx, ref store.Ref, value secret.Value) error {
	key, err := tx.CurrentDataKey(ctx, ref.Tenant)
	if err != nil {
		return err
	}
	aead, err := k.unwrap(ctx, key)
	if err != nil {
		return err
	}
	return tx.PutSealed(ctx, store.Sealed{Ref: ref, Key: key, Ciphertext: seal(aead, key.Number, ref, []byte(value.Reveal()))})
}

// Open decrypts a value. Only the broker may, for a call that has passed every check.
func (k *Keyring) Open(ctx context.Context, sealed store.Sealed) (secret.Value, error) {
	aead, err := k.unwrap(ctx, sealed.Key)
	if err != nil {
		return secret.Value{}, err
	}
	plaintext, err := open(aead, sealed.Ref, sealed.Ciphertext)
	if err != nil {
		return secret.Value{}, fmt.Errorf("open %s %s of tenant %s: %w", sealed.Purpose, sealed.Owner, sealed.Tenant, err)
	}
	defer clear(plaintext)
	return secret.NewValue(string(plaintext)), nil
}

// OpenOwnKey decrypts a key that Sleight made for itself, and nothing that an operator stored.
func (k *Keyring) OpenOwnKey(ctx context.Context, sealed store.Sealed) (secret.Value, error) {
	if sealed.Purpose != store.PurposeAuditKey && sealed.Purpose != store.PurposeProxyCA {
		return secret.Value{}, errors.New("only the broker opens a credential")
	}
	return k.Open(ctx, sealed)
}

package audit

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"hash"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/google/uuid"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/secret"
	"github.com/sleight-secrets/sleight/internal/state/keyring"
	"github.com/sleight-secrets/sleight/internal/state/store"
)

// Each event's link is HMAC-SHA-256, under the tenant's audit key, of the link
// before it, its seq and recorded time (8 big-endian bytes each), and its JSON.
// The link before the first event is 32 zero bytes.
//
// An event's row keeps only the first half of its link, as its tag; the head
// keeps the last link whole. So whoever cuts events off the end cannot rebuild
// the head from those that are left.
const tagSize = sha256.Size / 2

// chain computes links in order.
type chain struct {
	mac  hash.Hash
	link []byte
}

// chainKey is the key of the chain that a tenant had when this server last looked.
type chainKey struct {
	chainID string
	key     secret.Value
}

// opener is one of the keyring's ways to open its own keys.
type opener func(context.Context, store.Sealed) (secret.Value, error)

func (l *Log) chainAt(ctx context.Context, r store.Reader, open opener, head store.AuditHead, link []byte) (*chain, error) {
	cached, _ := l.chainKeys.Load(head.Tenant)
	known, ok := cached.(chainKey)
	if !ok || known.chainID != head.ChainID {
		l.chainKeys.Delete(head.Tenant)
		sealed, err := r.Sealed(ctx, keyRef(head))
		if err != nil {
			return nil, err
		}
		if known.key, err = open(ctx, sealed); err != nil {
			return nil, err
		}
		known.chainID = head.ChainID
		l.chainKeys.Store(head.Tenant, known)
	}
	return &chain{mac: hmac.New(sha256.New, []byte(known.key.Reveal())), link: link}, nil
}

// prepare has a caller wait for a KMS, which the writer must not: every tenant shares it.
func (l *Log) prepare(ctx context.Context, tenant string) error {
	if _, ok := l.chainKeys.Load(tenant); ok {
		return nil
	}
	return l.keys.Prepare(ctx, tenant)
}

func keyRef(head store.AuditHead) store.Ref {
	return store.Ref{Tenant: head.Tenant, Purpose: store.PurposeAuditKey, Owner: head.ChainID}
}

func firstLink() []byte { return make([]byte, sha256.Size) }

// next moves past an event, and returns its tag.
func (c *chain) next(seq, recorded int64, event []byte) []byte {
	c.mac.Reset()
	c.mac.Write(c.link)
	c.mac.Write(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(make([]byte, 0, 16), uint64(seq)), uint64(recorded)))
	c.mac.Write(event)
	c.link = c.mac.Sum(nil)
	return c.link[:tagSize]
}

// StartChain gives a new tenant, which has its data key, an empty chain.
func (l *Log) StartChain(ctx context.Context, tx *store.Tx, tenant string) error {
	head := store.AuditHead{Tenant: tenant, ChainID: uuid.NewString(), Link: firstLink()}
	if err := l.keys.Put(ctx, tx, keyRef(head), secret.NewValue(string(keyring.RandomKey()))); err != nil {
		return err
	}
	return tx.PutAuditHead(ctx, head)
}

// Append adds events to a tenant's chain, inside the caller's transaction.
func (l *Log) Append(ctx context.Context, tx *store.Tx, tenant string, events ...client.Event) error {
	_, err := l.appendLocked(ctx, tx, tenant, appendPointers(nil, events))
	return err
}

// appendPointers spares a long queue a copy of each event.
func appendPointers(pointers []*client.Event, events []client.Event) []*client.Event {
	for i := range events {
		pointers = append(pointers, &events[i])
	}
	return pointers
}

func (l *Log) appendLocked(ctx context.Context, tx *store.Tx, tenant string, events []*client.Event) (*tail, error) {
	head, err := tx.LockTenant(ctx, tenant)
	if err != nil {
		return nil, err
	}
	links, err := l.chainAt(ctx, tx.Reader, l.keys.OpenOwnKeyLocked, head, head.Link)
	if err != nil {
		return nil, err
	}
	end := &tail{head: head, links: links}
	batch, err := end.extend(events)
	if err != nil {
		return nil, err
	}
	return end, tx.AppendAudit(ctx, batch)
}

// tail is the end of a chain, with what it takes to continue it.
type tail struct {
	head  store.AuditHead
	links *chain
}

// extend moves past events, and returns what is to be stored of them.
func (t *tail) extend(events []*client.Event) (store.AuditBatch, error) {
	head, rows := t.head, make([]store.AuditRow, len(events))
	var terms termSet
	for i, event := range events {
		data, err := json.Marshal(event, jsontext.AllowInvalidUTF8(true))
		if err != nil {
			return store.AuditBatch{}, err
		}
		head.Seq, head.Recorded = head.Seq+1, max(head.Recorded, event.Time)
		rows[i] = store.AuditRow{Seq: head.Seq, Recorded: head.Recorded, Event: string(data), Tag: t.links.next(head.Seq, head.Recorded, data)}
		terms.add(head.Seq, event)
	}
	head.Link = t.links.link
	batch := store.AuditBatch{From: t.head, To: head, Rows: rows, Terms: terms.entries, Uses: dailyUses(events)}
	t.head = head
	return batch, nil
}

package audit

import (
	"context"
	"crypto/hmac"
	"fmt"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/access"
)

const verifyBatch = 2000

// Verify checks a tenant's chain from its first event to its head.
func (l *Log) Verify(ctx context.Context, caller access.Caller) (client.Verification, error) {
	if err := caller.Require(access.View()); err != nil {
		return client.Verification{}, err
	}
	l.Flush(ctx)
	head, err := l.db.AuditHead(ctx, caller.Tenant)
	if err != nil {
		return client.Verification{}, err
	}
	links, err := l.chainAt(ctx, l.db.Reader, l.keys.OpenOwnKey, head, firstLink())
	if err != nil {
		return client.Verification{}, err
	}

	var result client.Verification
	var seq int64
	broken := func(what string) (client.Verification, error) {
		result.FirstBadSeq, result.Detail = seq+1, fmt.Sprintf("event %d was %s", seq+1, what)
		return result, nil
	}
	for seq < head.Seq {
		rows, err := l.db.AuditRowsAfter(ctx, caller.Tenant, seq, int(min(verifyBatch, head.Seq-seq)))
		if err != nil {
			return client.Verification{}, err
		}
		if len(rows) == 0 {
			return broken("removed")
		}
		for _, row := range rows {
			if row.Seq != seq+1 {
				return broken("removed")
			}
			if !hmac.Equal(row.Tag, links.next(row.Seq, row.Recorded, []byte(row.Event))) {
				return broken("altered")
			}
			seq, result.Events, result.Head = row.Seq, result.Events+1, fmt.Sprintf("%d:%x", row.Seq, row.Tag)
		}
	}
	// Every chain starts with its tenant's creation, so an empty one has been emptied.
	if seq == 0 || !hmac.Equal(links.link, head.Link) {
		return broken("removed, with all after it")
	}
	result.OK = true
	return result, nil
}

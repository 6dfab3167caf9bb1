package gate

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/sleight-secrets/sleight/internal/base/budget"
	"github.com/sleight-secrets/sleight/internal/broker/policy"
	"github.com/sleight-secrets/sleight/internal/outbound/relay"
	"github.com/sleight-secrets/sleight/internal/text/rule"
	"github.com/sleight-secrets/sleight/internal/text/shown"
)

// Proxied is a proxied request as rules and approvers see it. Whatever they
// read of its body is held in the spool, and sent from there.
func Proxied(request *relay.Request, spool *relay.Spool) policy.Subject {
	return &proxied{request: request, spool: spool}
}

type proxied struct {
	request *relay.Request
	spool   *relay.Spool
	waited  bool
	err     error
}

func (p *proxied) Describe(ctx context.Context, _ policy.Call, described *rule.Call, mayWait bool) error {
	outline, err := p.request.Glance()
	if err != nil {
		return err
	}
	// A secret that may yet turn up counts as used. Its service is left out, whose list of reads could only excuse the call.
	for _, key := range p.request.LateKeys() {
		described.Secrets = append(described.Secrets, rule.Secret{Key: string(key)})
	}
	if outline.Upgrade != "" && !p.request.IsWebSocket() {
		return nil // another protocol could carry any request, as a tunnel can
	}
	described.Method, described.Header, described.Unread = outline.Method, outline.Header, outline.Upgrade != ""
	if outline.Length != 0 {
		described.Body = func() ([]byte, bool) {
			if mayWait {
				p.readAhead(rule.MaxBody)
			}
			return p.body(ctx, outline, rule.MaxBody)
		}
		described.LongBody = func() ([]byte, bool) { return p.longBody(ctx, outline, mayWait) }
	}
	return nil
}

func (p *proxied) longBody(ctx context.Context, outline relay.Outline, mayWait bool) ([]byte, bool) {
	if mayWait && outline.Length <= rule.MaxLongBody {
		p.readAhead(rule.MaxLongBody)
	}
	held, whole := p.request.Held()
	if !whole {
		return nil, false
	}
	return unpack(ctx, outline.Header, held, rule.MaxLongBody)
}

func (p *proxied) readAhead(limit int64) {
	if _, whole := p.request.Held(); !whole && p.err == nil {
		p.waited, p.err = true, p.request.ReadAhead(p.spool, limit)
	}
}

func (p *proxied) body(ctx context.Context, outline relay.Outline, limit int) ([]byte, bool) {
	if data := p.request.Arrived(); data != nil && isReadable(outline.Header, len(data)) {
		return p.request.WithPlaceholders(data), true
	}
	held, allHeld := p.request.Held()
	data, whole := unpacked(ctx, outline.Header, held, limit)
	return p.request.WithPlaceholders(data), allHeld && whole
}

func (p *proxied) Waited() (bool, error) {
	waited := p.waited
	p.waited = false
	return waited, p.err
}

func (p *proxied) Identify(_ context.Context, digest io.Writer) (bool, error) {
	p.readAhead(math.MaxInt64)
	outline, err := p.request.Outline()
	body, whole := p.request.Held()
	if err = cmp.Or(p.err, err); err != nil || !whole {
		return false, err
	}
	header := lasting(outline.Header)
	var content []byte
	if match := multipartType.FindStringSubmatch(strings.Join(header["Content-Type"], ",")); match != nil && header["Content-Encoding"] == nil {
		if parts, ok := partsDigest(body, match[2]+match[3]); ok {
			content = append([]byte("parts "), parts...)
			header.Set("Content-Type", match[1])
		}
		body, _ = p.request.Held()
	}
	if content == nil {
		hash := sha256.New()
		if _, err := io.Copy(hash, body); err != nil {
			return false, err
		}
		content = hash.Sum(nil)
	}
	write(digest, outline.Method, outline.Upgrade, string(content))
	write(digest, p.lateKeys()...)
	writeHeader(digest, header)
	writeHeader(digest, p.request.Trailer())
	return true, nil
}

func (p *proxied) lateKeys() (keys []string) {
	for _, key := range p.request.LateKeys() {
		keys = append(keys, string(key))
	}
	slices.Sort(keys)
	return keys
}

func (p *proxied) Show(ctx context.Context, _ policy.Call, out *shown.Call) error {
	outline, err := p.request.Outline()
	if err != nil {
		return err
	}
	out.Method, out.Header = outline.Method, lasting(outline.Header)
	if outline.Upgrade != "" {
		out.Header["Upgrade"], out.Notes = []string{outline.Upgrade}, append(out.Notes, noteUnread)
	}
	if late := p.lateKeys(); len(late) > 0 {
		const most = 10
		out.Notes = append(out.Notes, fmt.Sprintf("What it sends later may use any of %d secrets, such as %s.", len(late), strings.Join(late[:min(len(late), most)], ", ")))
	}
	if _, whole := p.request.Held(); !whole {
		out.Notes = append(out.Notes, "The body is a stream, or too large to hold. So this call cannot be approved once, but only for a while.")
	} else {
		for name, values := range p.request.Trailer() {
			out.Header[name] = slices.Concat(out.Header[name], values)
		}
	}
	if slices.Equal(outline.Header["Content-Encoding"], []string{"aws-chunked"}) {
		outline.Header.Del("Content-Encoding") // it only puts sizes between pieces of the content, which stay readable
	}
	body, whole := p.body(ctx, outline, maxShownBody)
	if out.Body = body; !whole {
		out.Partial = true
		out.Notes = append(out.Notes, fmt.Sprintf("Only the first %d bytes of the body could be read. The rest is not shown, and may change what the call does.", len(body)))
	}
	return budget.Of(ctx).Refusal()
}

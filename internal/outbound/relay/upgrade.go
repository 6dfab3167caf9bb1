package relay

import (
	"context"
	"io"
	"net/http"
	"strings"
)

// offerUpgrade passes on an offer to switch protocols, unless what would follow
// could not be scrubbed, or would be more requests that nobody checks.
func (x *Exchange) offerUpgrade(out http.Header) {
	protocol := wantedUpgrade(x.request.in.Header)
	if protocol == "" || (x.Scrubber != nil && !isWebSocket(protocol)) {
		return
	}
	x.upgrade, out["Connection"], out["Upgrade"] = protocol, []string{"Upgrade"}, []string{protocol}
	if x.Scrubber != nil {
		delete(out, "Sec-Websocket-Extensions") // permessage-deflate would hide a value
	}
}

func (x *Exchange) switchProtocols(ctx context.Context, resp *http.Response) error {
	destination, ok := resp.Body.(io.ReadWriteCloser)
	if !ok || x.upgrade == "" || !strings.EqualFold(resp.Header.Get("Upgrade"), x.upgrade) {
		return withheld("the destination switched to a protocol that it was not offered")
	}
	header := http.Header{"Connection": {"Upgrade"}, "Upgrade": {x.upgrade}}
	x.copyHeader(header, resp.Header, "")
	conn, buffered, err := http.NewResponseController(x.w).Hijack()
	if err != nil {
		return err
	}
	// The writer keeps its first error, and if the client has gone, the splice ends at once.
	_, _ = buffered.WriteString("HTTP/1.1 101 Switching Protocols\r\n")
	_ = header.Write(buffered)
	_, _ = buffered.WriteString("\r\n")
	_ = buffered.Flush()

	x.Switched()
	forth, back := copyAll, copyAll
	if len(x.request.inMessage) > 0 {
		forth = func(to io.Writer, from io.Reader) error { return fillFirstMessage(to, from, x.fillMessage) }
	}
	if x.Scrubber != nil {
		back = func(to io.Writer, from io.Reader) error { return scrubFrames(ctx, to, from, x.Scrubber) }
	}
	splice(ctx, maxSilence, &Conn{Conn: conn, Reader: buffered.Reader}, destination, x.Draining, forth, back)
	return nil
}

func isWebSocket(protocol string) bool { return strings.EqualFold(protocol, "websocket") }

package messaging

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"net/smtp"
	"net/textproto"
	"slices"
	"strings"

	"github.com/sleight-secrets/sleight/internal/tool"
	"github.com/sleight-secrets/sleight/internal/tool/backend"
)

func sendSMTP(ctx context.Context, call *tool.Call, target backend.Target, m message) (tool.Result, error) {
	e, err := compose(m, target.User, call.Values)
	if err != nil {
		return tool.Result{}, err
	}
	return backend.Use(ctx, call, target, connectSMTP, func(c *smtpConn) (tool.Result, error) {
		reply, err := c.send(e)
		if refusal, ok := errors.AsType[*textproto.Error](err); ok {
			// Not its Error method, which would quote the text in an encoding of Go's own.
			return tool.Result{}, backend.Rejected("%d %s", refusal.Code, refusal.Msg)
		}
		if err != nil {
			return tool.Result{}, c.link.Lost(err)
		}
		return acknowledged(tool.Field{Name: "messageId", Value: tool.Text(e.id)}, tool.Field{Name: "response", Value: tool.Text(reply)}), nil
	})
}

type smtpConn struct {
	client *smtp.Client
	link   *backend.Link
}

func connectSMTP(ctx context.Context, link *backend.Link) (*smtpConn, error) {
	target := link.Target
	socket, err := link.Connect(ctx, target.Scheme == "smtps")
	if err != nil {
		return nil, err
	}
	client, err := smtp.NewClient(socket, target.Host)
	if err == nil {
		err = client.Hello("localhost")
	}
	if err == nil && target.Scheme == "smtp" {
		err = startTLS(client, link, isLoopback(socket.RemoteAddr()))
	}
	if err == nil && target.User != "" {
		err = logIn(client, target)
	}
	if refusal, ok := errors.AsType[*textproto.Error](err); ok {
		err = backend.Rejected("%d %s", refusal.Code, refusal.Msg)
	}
	return &smtpConn{client: client, link: link}, err
}

func isLoopback(address net.Addr) bool {
	parsed, err := netip.ParseAddrPort(address.String())
	return err == nil && parsed.Addr().IsLoopback()
}

func startTLS(client *smtp.Client, link *backend.Link, loopback bool) error {
	offered, _ := client.Extension("STARTTLS")
	if upgrade, err := needsTLS(link.Target, offered, loopback); !upgrade {
		return err
	}
	return client.StartTLS(link.TLSConfig())
}

// needsTLS lets a session stay in the clear only on loopback, or where the URL
// asks for that and there is no password to lose.
func needsTLS(target backend.Target, offered, loopback bool) (bool, error) {
	switch mode := target.Options["starttls"]; {
	case mode == "off" && !loopback && target.User != "":
		return false, errors.New("a password is not sent in the clear; remove starttls=off from the URL")
	case mode == "off", mode == "" && loopback && !offered:
		return false, nil
	case !offered:
		return false, errors.New("the server does not offer STARTTLS; use smtps://, or ?starttls=off for a relay that needs no login")
	}
	return true, nil
}

func logIn(client *smtp.Client, target backend.Target) error {
	_, offered := client.Extension("AUTH")
	mechanisms, password := strings.Fields(strings.ToUpper(offered)), target.Password.Reveal()
	switch {
	case slices.Contains(mechanisms, "PLAIN"):
		return client.Auth(&answers{mechanism: "PLAIN", first: []byte("\x00" + target.User + "\x00" + password)})
	case slices.Contains(mechanisms, "LOGIN"):
		return client.Auth(&answers{mechanism: "LOGIN", next: []string{target.User, password}})
	case slices.Contains(mechanisms, "CRAM-MD5"):
		return client.Auth(smtp.CRAMMD5Auth(target.User, password))
	}
	return errors.New("the server offers no login by PLAIN, LOGIN or CRAM-MD5; if it needs none, remove the user from the URL")
}

// answers is a login whose answers do not depend on the server's prompts.
// net/smtp lacks LOGIN, and its PLAIN knows loopback only by a few names.
type answers struct {
	mechanism string
	first     []byte
	next      []string
}

func (a *answers) Start(*smtp.ServerInfo) (string, []byte, error) { return a.mechanism, a.first, nil }

func (a *answers) Next(_ []byte, more bool) ([]byte, error) {
	if !more {
		return nil, nil
	}
	if len(a.next) == 0 {
		return nil, errors.New("the server asked for more than a user and a password")
	}
	answer := a.next[0]
	a.next = a.next[1:]
	return []byte(answer), nil
}

func (c *smtpConn) Ready(context.Context) error { return c.client.Reset() }

func (c *smtpConn) Close() error { return c.client.Quit() }

// send returns the server's last reply. If one recipient is refused, none gets the message.
func (c *smtpConn) send(e *email) (string, error) {
	if err := c.client.Mail(e.from); err != nil {
		return "", err
	}
	for _, recipient := range e.recipients {
		if err := c.client.Rcpt(recipient); err != nil {
			return "", err
		}
	}
	// Client.Data would drop the last reply, which has the server's id for the message.
	text := c.client.Text
	if err := text.PrintfLine("DATA"); err != nil {
		return "", err
	}
	if _, _, err := text.ReadResponse(354); err != nil {
		return "", err
	}
	data := text.DotWriter()
	if _, err := io.WriteString(data, e.header.String()+"\r\n"+e.body); err != nil {
		return "", err
	}
	if err := data.Close(); err != nil {
		return "", err
	}
	_, reply, err := text.ReadResponse(250)
	return reply, err
}

package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"
	"unicode/utf8"

	"golang.org/x/term"
)

// pasteGap is the silence after Enter that shows a paste to be over.
const pasteGap = 150 * time.Millisecond

// The keys that the prompt acts on.
const (
	keyInterrupt = 0x03
	keyEndOfFile = 0x04
	keyBackspace = 0x08
	keyEraseLine = 0x15
	keyEscape    = 0x1b
	keyDelete    = 0x7f
)

var errCancelled = errors.New("cancelled; nothing was stored")

// promptHidden reads one line from the terminal without echo. term.ReadPassword
// would cut a long line short, leave echo off after Ctrl-C, and hand all but
// the first line of a pasted key to the shell.
func promptHidden(ctx context.Context, out io.Writer, prompt string) ([]byte, error) {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	fd := int(os.Stdin.Fd())
	before, err := term.MakeRaw(fd)
	if err != nil {
		return nil, fmt.Errorf("cannot hide what is typed, so pipe the value in: %w", err)
	}
	fmt.Fprint(out, prompt)
	keys := readKeys(ctx, os.Stdin)
	line, err := editLine(ctx, keys)
	if more := drainPaste(keys); more && err == nil {
		err = errors.New("the prompt takes one line, and several were pasted; nothing was stored. Use --from-file, or pipe the value in")
	}
	err = errors.Join(err, term.Restore(fd, before))
	fmt.Fprintln(out)
	return line, err
}

func readKeys(ctx context.Context, terminal io.Reader) <-chan byte {
	keys := make(chan byte)
	go func() {
		defer close(keys)
		for key := make([]byte, 1); ; {
			if _, err := io.ReadFull(terminal, key); err != nil {
				return
			}
			select {
			case keys <- key[0]:
			case <-ctx.Done():
				return
			}
		}
	}()
	return keys
}

func editLine(ctx context.Context, keys <-chan byte) ([]byte, error) {
	var line []byte
	for {
		key, open := byte(0), false
		select {
		case key, open = <-keys:
		case <-ctx.Done():
		}
		switch {
		case !open || key == keyInterrupt:
			return nil, errCancelled
		case key == '\r' || key == '\n' || key == keyEndOfFile:
			if slices.ContainsFunc(line, func(c byte) bool { return c <= keyEscape && c != '\t' }) {
				return nil, errors.New("an arrow or control key was pressed, which would be part of the value; nothing was stored")
			}
			return line, nil
		case key == keyBackspace || key == keyDelete:
			_, size := utf8.DecodeLastRune(line)
			line = line[:len(line)-size]
		case key == keyEraseLine:
			line = nil
		default:
			line = append(line, key)
		}
	}
}

// drainPaste swallows what follows the first line, and reports whether it held any text.
func drainPaste(keys <-chan byte) (more bool) {
	for {
		select {
		case key, open := <-keys:
			if !open {
				return more
			}
			more = more || (key != '\r' && key != '\n')
		case <-time.After(pasteGap):
			return more
		}
	}
}

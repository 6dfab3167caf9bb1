package client

import (
	"fmt"
	"io"
	"log/slog"
)

// Plaintext is a credential on its way to or from the server. It is a plain
// string in JSON, and a mask under fmt and slog.
type Plaintext string

// Format masks the text under every fmt verb.
func (Plaintext) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "[redacted]") }

// LogValue masks the text under slog.
func (Plaintext) LogValue() slog.Value { return slog.StringValue("[redacted]") }

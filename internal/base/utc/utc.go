// Package utc writes the times that messages name.
package utc

import "time"

// Text is a time in Unix milliseconds, as in 2026-01-31 09:30:00 UTC.
func Text(millis int64) string {
	return time.UnixMilli(millis).UTC().Format("2006-01-02 15:04:05 UTC")
}

// Package faults runs the real binary through crashes, cut links and full
// disks. docs/operations.md has the commands for the full-size runs.
package faults

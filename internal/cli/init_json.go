package cli

import (
	"github.com/sleight-secrets/sleight/internal/cli/movein"
	"github.com/sleight-secrets/sleight/internal/text/triage"
)

// initReport is what `sleight init` prints under --json.
type initReport struct {
	Folder    string           `json:"folder"`
	Agent     string           `json:"agent"`
	Applied   bool             `json:"applied"`
	Files     []*movein.File   `json:"files"`
	Entries   []initEntry      `json:"entries"`
	Secrets   []*movein.Secret `json:"secrets"`
	Rewritten []string         `json:"rewritten"`
	Warnings  []string         `json:"warnings"`
	// Desktop is the report on Claude Desktop's file, if that was named beside the project's.
	Desktop *initReport `json:"desktop,omitempty"`
}

type initEntry struct {
	File   string      `json:"file"`
	Line   int         `json:"line"`
	Server string      `json:"server,omitempty"`
	Name   string      `json:"name,omitempty"`
	Kind   triage.Kind `json:"kind"`
	Reason string      `json:"reason"`
	// Key is set for an entry that moves.
	Key string `json:"key,omitempty"`
}

func initReportOf(plan *movein.Plan, applied bool) *initReport {
	report := &initReport{
		Folder: plan.Dir, Agent: plan.Agent, Applied: applied, Files: []*movein.File{}, Entries: []initEntry{},
		Secrets: append([]*movein.Secret{}, plan.Secrets...), Rewritten: append([]string{}, plan.Rewritten()...), Warnings: append([]string{}, plan.Warnings...),
	}
	for _, f := range plan.Files {
		if f.Wanted() {
			report.Files = append(report.Files, f)
		}
	}
	for _, e := range plan.Entries {
		entry := initEntry{File: e.File.Name, Line: e.Line, Server: e.Server, Name: e.Name, Kind: e.Kind, Reason: e.Reason}
		if e.Secret != nil {
			entry.Key = e.Secret.Key
		}
		if e.File.Wanted() {
			report.Entries = append(report.Entries, entry)
		}
	}
	return report
}

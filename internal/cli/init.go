package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/base/validate"
	"github.com/sleight-secrets/sleight/internal/cli/local"
	"github.com/sleight-secrets/sleight/internal/cli/movein"
	"github.com/sleight-secrets/sleight/internal/cli/project"
	"github.com/sleight-secrets/sleight/internal/text/service"
)

// desktopAgent has the keys of Claude Desktop's servers, which belong to no project.
const desktopAgent = "claude-desktop"

// initJob is one run of `sleight init`.
type initJob struct {
	*printer
	cmd      *cobra.Command
	agent    nonEmpty
	encoding string
	yes      *bool
	kept     []string
	dryRun   bool
	// server is nil if only a plan is wanted, and no server is running.
	server   *client.Client
	services []client.Service
	// report is printed once, at the end, under --json.
	report *initReport
}

func newInitCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "init [FILE...]",
		Short: "Move this project's keys into Sleight",
		Long: `Move this project's keys into Sleight, and leave placeholders in its files.

Without FILE, it reads the .env files of this folder, .mcp.json, .cursor/mcp.json
and .vscode/mcp.json. It shows its plan and asks before it changes anything.
Settings, and keys that your program uses itself, stay where they are.
Running it again is safe.`,
		Example: "  sleight init\n  sleight run -- YOUR_AGENT",
		Args:    arguments("[FILE...]"),
	}
	job, flags := &initJob{cmd: cmd, yes: addYesFlag(cmd)}, cmd.Flags()
	flags.Var(&job.agent, "agent", "grant the keys to this `AGENT` (default: one named after the folder)")
	flags.StringSliceVar(&job.kept, "keep", nil, "leave the variable with this `NAME` in its file; repeatable")
	flags.BoolVar(&job.dryRun, "dry-run", false, "show the plan, but change and start nothing")
	flags.StringVar(&job.encoding, "encoding", "", "the .env files' legacy code page by `NAME`, such as windows-1252")
	completeFlag(cmd, "agent", agentIDs().complete)
	cmd.RunE = func(cmd *cobra.Command, files []string) error {
		job.printer = newPrinter(cmd)
		err := job.run(cmd.Context(), files)
		if job.server != nil {
			return withFix(cmd.Context(), job.server, err)
		}
		return err
	}
	return cmd
}

// onlyShows reports whether the plan will not be carried out: nobody can be asked, or nobody wants it.
func (job *initJob) onlyShows() bool {
	return job.dryRun || (!*job.yes && (!stdinIsTerminal() || job.json))
}

func (job *initJob) run(ctx context.Context, files []string) error {
	if job.agent != "" {
		if err := validate.ID("--agent", string(job.agent)); err != nil {
			return usageError{err}
		}
	}
	job.services = service.BuiltIn()
	dir, err := os.Getwd()
	if err != nil {
		return err
	}
	// A mistyped name is found before a server is started.
	survey, err := job.look(dir, files)
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(job.kept, func(name string) bool { return !survey.Keep(name) }); i >= 0 {
		return usagef("name %d of --keep is in none of the files; check its spelling", i+1)
	}
	if err := job.connect(ctx); err != nil {
		return err
	}
	if !job.onlyShows() {
		unlock, err := lockProjects(ctx, job.cmd, job.printer)
		if err != nil {
			return err
		}
		defer unlock()
	}
	plans, err := job.moveAllIn(ctx, dir, files)
	if job.report != nil {
		err = cmp.Or(err, job.printJSON(job.report))
	}
	return cmp.Or(err, job.leftUndone(plans))
}

// moveAllIn gives Claude Desktop's file a plan of its own, after the project's.
func (job *initJob) moveAllIn(ctx context.Context, dir string, files []string) (plans []*movein.Plan, err error) {
	desktop := slices.IndexFunc(files, isDesktopFile)
	if others := slices.DeleteFunc(slices.Clone(files), isDesktopFile); desktop < 0 || len(others) > 0 {
		plan, err := job.moveIn(ctx, dir, others)
		if err != nil {
			return nil, err
		}
		plans = append(plans, plan)
	}
	if desktop < 0 {
		return plans, nil
	}
	plan, err := job.moveIn(ctx, filepath.Dir(movein.DesktopFile()), files[desktop:desktop+1])
	if err != nil {
		return nil, err
	}
	return append(plans, plan), nil
}

// leftUndone is the error for a key that should have moved, and has not.
func (job *initJob) leftUndone(plans []*movein.Plan) error {
	for _, plan := range plans {
		if job.onlyShows() && !job.dryRun && !plan.Empty() {
			return usagef("nothing was changed, since there is nobody to ask; pass --yes to go ahead")
		}
		if i := slices.IndexFunc(plan.Files, func(f *movein.File) bool { return isStuck(plan, f) }); i >= 0 {
			return fmt.Errorf("%s was left as it is: %s", plan.Files[i].Name, plan.Files[i].Problem)
		}
	}
	return nil
}

func isDesktopFile(name string) bool {
	given, errGiven := os.Stat(name)
	desktop, errDesktop := os.Stat(movein.DesktopFile())
	return errGiven == nil && errDesktop == nil && os.SameFile(given, desktop)
}

// lockProjects keeps two commands from giving one name to two agents, or one key to two values.
func lockProjects(ctx context.Context, cmd *cobra.Command, p *printer) (unlock func(), err error) {
	defer remarkIfSlow(p, "Waiting for another 'sleight init' or 'sleight add' to finish.")()
	return dataFolder(cmd).Lock(ctx, "init")
}

func (job *initJob) connect(ctx context.Context) (err error) {
	if !job.onlyShows() {
		if err := startLocalServer(job.cmd, local.ReadSettings(serverVariables())); err != nil {
			return err
		}
	}
	if job.onlyShows() && setting(job.cmd, "addr") == "" {
		if job.server, _ = connectWithin(ctx, job.cmd, 0); job.server == nil { // the plan does without
			return nil
		}
	} else if job.server, err = connect(job.cmd); err != nil {
		return err
	}
	if job.services, err = job.server.Services(ctx); problem.Is(err, client.CodeNotFound) {
		return fmt.Errorf("%w\nCheck the tenant, and that the server is as new as this command", err)
	}
	return err
}

func (job *initJob) moveIn(ctx context.Context, dir string, files []string) (*movein.Plan, error) {
	plan, err := job.plan(ctx, dir, files)
	if err != nil {
		return nil, err
	}
	if !job.json {
		job.showPlan(plan)
	}
	apply := !job.onlyShows() && !plan.Empty()
	if apply && !*job.yes && !isYes(job.ask("Go ahead? [y/N] ")) {
		return nil, errors.New("not confirmed; nothing was changed")
	}
	if apply {
		if err := plan.Apply(ctx, replaceFile); err != nil {
			return nil, err
		}
	}
	switch {
	case !job.json:
		job.showOutcome(ctx, plan, apply)
	case job.report == nil:
		job.report = initReportOf(plan, apply)
	default:
		job.report.Desktop = initReportOf(plan, apply)
	}
	return plan, nil
}

func (job *initJob) look(dir string, files []string) (*movein.Survey, error) {
	dir, err := filepath.EvalSymlinks(dir)
	if err != nil {
		return nil, err
	}
	earlier, _ := project.Records{Data: string(dataFolder(job.cmd))}.Remembered(dir)
	survey, err := movein.Look(dir, files, job.encoding, job.services, earlier.Files...)
	if err != nil {
		return nil, err
	}
	for _, name := range job.kept {
		survey.Keep(name)
	}
	return survey, nil
}

func (job *initJob) plan(ctx context.Context, dir string, files []string) (*movein.Plan, error) {
	options := movein.Options{
		Records: project.Records{Data: string(dataFolder(job.cmd)), Server: job.server}, Agent: string(job.agent), Environ: os.Environ(),
	}
	survey, err := job.look(dir, files)
	if err != nil {
		return nil, err
	}
	if options.Launcher, err = job.launcher(); err != nil {
		return nil, err
	}
	var traces movein.Traces
	if slices.ContainsFunc(files, isDesktopFile) {
		options.NameAfter = desktopAgent
	} else {
		traces = survey.Scan()
	}
	if !*job.yes && !job.onlyShows() {
		job.askForHosts(survey)
	}
	plan, err := survey.Plan(ctx, traces, options)
	if err != nil || len(plan.Wrapped) == 0 {
		return plan, err
	}
	if givenToken() != "" && setting(job.cmd, "addr") != "" {
		plan.Warnings = append(plan.Warnings, "The MCP entries get no token. Outside 'sleight run', their client needs SLEIGHT_TOKEN in its environment.")
	}
	if strings.Contains(options.Launcher.Program, "go-build") {
		plan.Warnings = append(plan.Warnings, "The MCP entries name this program, which 'go run' may delete. Install Sleight, and run 'sleight init' again.")
	}
	return plan, nil
}

func (job *initJob) launcher() (movein.Launcher, error) {
	program, err := os.Executable()
	if err != nil {
		return movein.Launcher{}, err
	}
	// A package manager's link outlasts the version that it leads to.
	if onPath, err := exec.LookPath("sleight"); err == nil && filepath.IsAbs(onPath) {
		found, errFound := os.Stat(onPath)
		running, errRunning := os.Stat(program)
		if errFound == nil && errRunning == nil && os.SameFile(found, running) {
			program = onPath
		}
	}
	launcher := movein.Launcher{Program: program, Flags: []string{"--data", string(dataFolder(job.cmd))}}
	for _, name := range []string{"addr", "tenant"} {
		if value := setting(job.cmd, name); value != "" {
			launcher.Flags = append(launcher.Flags, "--"+name, value)
		}
	}
	return launcher, nil
}

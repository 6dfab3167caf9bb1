package dashboard

import (
	"cmp"
	"strconv"
	"time"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/base/utc"
)

type approvalPage struct {
	client.Approval
	Parts []callPart
	Form  form
	// Agent is the zero one if it has been deleted since.
	Agent client.Agent
	// Definitions has, by id, those of its rules that still exist, as they are now.
	Definitions map[string]*client.Rule
}

// longValue is the size from which a value stands after all fields, so that it cannot bury a short one.
const longValue = 240

// callPart is the fields of a held call that stand in one part of it.
type callPart struct {
	Title  string
	Fields []callField
}

type callField struct {
	client.ShownField
	// Long numbers the long values from 1. It is 0 for a short one.
	Long int
}

// partsOf has every field, in the order given.
func partsOf(call client.ShownCall) (parts []callPart) {
	titles := map[client.CallPart]string{
		client.PartRequest: "Request", client.PartArgument: "Arguments", client.PartQuery: "Query", client.PartBody: "Body", client.PartHeader: "Headers",
	}
	long := 0
	for i, shown := range call.Fields {
		if i == 0 || shown.Part != call.Fields[i-1].Part {
			parts = append(parts, callPart{Title: cmp.Or(titles[shown.Part], string(shown.Part))})
		}
		field, last := callField{ShownField: shown}, &parts[len(parts)-1]
		if len(shown.Value) >= longValue {
			long++
			field.Long = long
		}
		last.Fields = append(last.Fields, field)
	}
	return parts
}

// Covers reports whether further calls still pass under it.
func (p approvalPage) Covers() bool { return p.CoversUntil > time.Now().UnixMilli() }

// showApproval shows a held call, and takes the answer to it.
func showApproval(r *request) error {
	if r.submitted() {
		outcome, err := r.answerApproval(r.PathValue("id"))
		if err == nil {
			return r.done(outcome, r.link("approvals"))
		}
		r.refuse(err, "reason")
	} else {
		r.form.Values = nil // whoever makes the link must not write the reason
	}
	approval, err := r.Approvals.Get(r.ctx, r.caller, r.PathValue("id"))
	if err != nil {
		return err
	}
	page := approvalPage{Approval: approval, Parts: partsOf(approval.Call), Form: r.form, Definitions: map[string]*client.Rule{}}
	for _, id := range approval.Rules {
		if definition, err := r.Catalog.Rules.Get(r.ctx, r.caller, id); err == nil {
			page.Definitions[id] = &definition
		} else if !problem.Is(err, client.CodeNotFound) {
			return err
		}
	}
	if page.Agent, err = r.Catalog.Agents.Get(r.ctx, r.caller, approval.AgentID); err != nil && !problem.Is(err, client.CodeNotFound) {
		return err
	}
	return show(r, "approval", "A call by "+approval.AgentID, page)
}

func (r *request) answerApproval(id string) (notice, error) {
	switch r.form.Get("answer") {
	case "once":
		a, err := r.Approvals.Approve(r.ctx, r.caller, id, client.ApproveOptions{})
		return did("Approved the call of %s, once. If it is no longer waiting, it goes through when it is sent again.", a.AgentID), err
	case "while":
		seconds, err := strconv.ParseInt(r.form.Get("forSeconds"), 10, 64)
		if err != nil || seconds <= 0 {
			return notice{}, problem.Invalid("choose how long to approve for")
		}
		a, err := r.Approvals.Approve(r.ctx, r.caller, id, client.ApproveOptions{ForSeconds: seconds})
		return did("Approved the call of %s, and its further calls under the same rules until %s.", a.AgentID, utc.Text(a.CoversUntil)), err
	case "deny":
		a, err := r.Approvals.Deny(r.ctx, r.caller, id, client.DenyOptions{Reason: r.form.trimmed("reason")})
		return did("Denied the call of %s. Nothing was sent.", a.AgentID), err
	case "end":
		a, err := r.Approvals.End(r.ctx, r.caller, id)
		return did("Ended the approval. The agent %s has to ask again.", a.AgentID), err
	}
	return notice{}, problem.Invalid("choose to approve or to deny")
}

package doctor

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sleight-secrets/sleight/client"
)

func (e *examination) checkAgents() {
	for _, id := range sortedKeys(e.agents) {
		e.checkToolList(e.agents[id])
		e.checkSteps(e.agents[id])
	}
}

// checkToolList makes one finding of all unknown tools, since the command replaces the whole list.
func (e *examination) checkToolList(agent client.Agent) {
	var unknown, mended []string
	for _, id := range agent.Tools {
		if _, exists := e.tools[id]; exists || id == client.AllTools {
			mended = append(mended, id)
			continue
		}
		near := e.toolIDs.Nearest(id)
		unknown = append(unknown, didYouMean(id, near))
		if near != "" && !slices.Contains(agent.Tools, near) {
			mended = append(mended, near)
		}
	}
	if len(unknown) > 0 {
		e.add(definition{"agent", agent.ID}.own(broken(client.FindingUnknownTool, e.command("agent", "put", agent.ID, "--tool", strings.Join(mended, ",")),
			"agent %s lists the unknown %s", agent.ID, toolNames(unknown))))
	}
}

func (e *examination) checkSteps(agent client.Agent) {
	steps := map[string][]string{}
	for _, step := range agent.Steps {
		for _, key := range step.AllowedSecrets.Keys() {
			if !e.granted(key, agent.ID) {
				steps[key] = append(steps[key], step.ID)
			}
		}
	}
	d := definition{"agent", agent.ID}
	for _, key := range sortedKeys(steps) {
		who := fmt.Sprintf("step %s of %s", few(slices.Compact(steps[key])), d)
		if e.secrets[key] == nil {
			e.add(d.own(e.missing(d, who, key)))
		} else if !e.ungranted[holding{key, agent.ID}] {
			f := e.notGranted(key, agent.ID, "%s allows %s, which the agent is not granted", who, key)
			f.Secret = key
			e.add(d.own(f))
		}
	}
}

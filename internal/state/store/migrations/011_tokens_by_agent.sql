-- For listing one agent's tokens, and for deleting them with the agent.
CREATE INDEX tokens_by_agent ON tokens (tenant, agent_id, id) WHERE agent_id IS NOT NULL;

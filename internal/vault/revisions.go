package vault

import (
	"context"

	"github.com/google/uuid"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/access"
	"github.com/sleight-secrets/sleight/internal/audit"
	"github.com/sleight-secrets/sleight/internal/paging"
	"github.com/sleight-secrets/sleight/internal/problem"
	"github.com/sleight-secrets/sleight/internal/rule"
	"github.com/sleight-secrets/sleight/internal/secret"
	"github.com/sleight-secrets/sleight/internal/store"
)

// Publish rotates a secret to a new value.
func (v *Vault) Publish(ctx context.Context, caller access.Caller, ref string, request client.NewRevision) (revision client.Revision, err error) {
	err = v.change(ctx, caller, ref, func(ctx context.Context, change *audit.Change, s client.Secret) error {
		value, err := ReadValue(request.Value, request.ValueBase64)
		if err != nil {
			return err
		}
		revision, err = v.publish(ctx, change, "secret.publish", &s, value, request.Note)
		revision.Warnings = warnings(value)
		return err
	})
	return revision, err
}

func (v *Vault) publish(ctx context.Context, change *audit.Change, action string, s *client.Secret, value secret.Value, note string) (client.Revision, error) {
	if err := rule.Text("note", note, maxNoteSize); err != nil {
		return client.Revision{}, err
	}
	last, err := change.LastVersion(ctx, s.ID)
	if err != nil {
		return client.Revision{}, err
	}
	revision := client.Revision{
		ID: uuid.NewString(), SecretID: s.ID, Version: last + 1, Sensitivity: s.Sensitivity,
		Note: note, CreatedBy: change.Caller.Actor(), CreatedAt: change.Now,
	}
	s.PublishedRevisionID, s.PublishedVersion = revision.ID, revision.Version
	if err := save(ctx, change, s, event(action, *s)); err != nil {
		return revision, err
	}
	if err := change.InsertRevision(ctx, revision); err != nil {
		return revision, err
	}
	return revision, v.keys.Put(ctx, change.Tx, store.Ref{Tenant: change.Caller.Tenant, Purpose: store.PurposeSecret, Owner: s.ID, Name: revision.ID}, value)
}

// Rollback publishes an earlier revision, named by its id or its version number.
func (v *Vault) Rollback(ctx context.Context, caller access.Caller, ref, revisionRef string) (revision client.Revision, err error) {
	err = v.change(ctx, caller, ref, func(ctx context.Context, change *audit.Change, s client.Secret) error {
		if rule.ID("revisionId", revisionRef) != nil {
			return problem.Invalid("revisionId is required: a revision's id, or its version number")
		}
		if revision, err = findRevision(ctx, change.Reader, s, revisionRef); err != nil {
			return err
		}
		s.PublishedRevisionID, s.PublishedVersion = revision.ID, revision.Version
		return save(ctx, change, &s, event("secret.rollback", s))
	})
	return revision, err
}

// Revisions lists a secret's revisions, newest first.
func (v *Vault) Revisions(ctx context.Context, caller access.Caller, ref string, page paging.Request) (paging.Page[client.Revision], error) {
	s, err := v.Get(ctx, caller, ref)
	if err != nil {
		return paging.Page[client.Revision]{}, err
	}
	return v.db.Revisions(ctx, s.ID, page)
}

// Revision reads a revision by its id or its version number.
func (v *Vault) Revision(ctx context.Context, caller access.Caller, ref, revisionRef string) (client.Revision, error) {
	s, err := v.Get(ctx, caller, ref)
	if err != nil {
		return client.Revision{}, err
	}
	return findRevision(ctx, v.db.Reader, s, revisionRef)
}

func findRevision(ctx context.Context, r store.Reader, s client.Secret, ref string) (client.Revision, error) {
	revision, err := r.Revision(ctx, s.ID, ref)
	if store.Missing(err) {
		err = problem.New(client.CodeNotFound, "%s has no such revision; list them with `sleight secret history %[1]s`", s.Key)
	}
	return revision, err
}

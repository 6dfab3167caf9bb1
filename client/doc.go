// Package client is the Go client for Sleight's REST API, and the home of its
// wire types. Ids are UUIDs unless a field says otherwise, and times are Unix
// milliseconds.
package client

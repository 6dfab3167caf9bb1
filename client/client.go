package client

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

// DefaultAddr is where a server listens unless told otherwise.
const DefaultAddr = "http://127.0.0.1:7400"

// maxAnswerSize is above a 10 MiB result in which every byte needs escaping.
const maxAnswerSize = 96 << 20

// Client talks to one tenant of one server. A refused request returns a *Problem.
type Client struct {
	// Addr is the server's URL, such as DefaultAddr.
	Addr   string
	Token  Plaintext
	Tenant string
	// HTTP makes the requests.
	HTTP *http.Client
}

// New makes a client for the default tenant.
func New(addr string, token Plaintext) *Client {
	// Following a redirect would send a value to wherever it points.
	noRedirects := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &Client{Addr: strings.TrimRight(addr, "/"), Token: token, Tenant: DefaultTenant, HTTP: &http.Client{CheckRedirect: noRedirects}}
}

// In is the same client for another tenant.
func (c *Client) In(tenant string) *Client {
	other := *c
	other.Tenant = tenant
	return &other
}

// As is the same client with another token.
func (c *Client) As(token Plaintext) *Client {
	other := *c
	other.Token = token
	return &other
}

// path is a path under the tenant, from segments that may hold any text.
func (c *Client) path(segments ...string) string {
	escaped := []string{"/v1/tenants", escapeSegment(c.Tenant)}
	for _, segment := range segments {
		escaped = append(escaped, escapeSegment(segment))
	}
	return strings.Join(escaped, "/")
}

// escapeSegment also escapes ":", which would otherwise name an action.
func escapeSegment(segment string) string {
	return strings.ReplaceAll(url.PathEscape(segment), ":", "%3A")
}

// open makes a request, and leaves the body of a successful answer to the caller.
func (c *Client) open(ctx context.Context, method, path string, body any) (*http.Response, error) {
	var payload bytes.Buffer
	if body != nil {
		encoder := json.NewEncoder(&payload)
		encoder.SetEscapeHTML(false)
		if err := encoder.Encode(body); err != nil {
			return nil, fmt.Errorf("encode the request: %w", err)
		}
	}
	req, err := http.NewRequestWithContext(ctx, method, c.Addr+path, &payload)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Authorization", "Bearer "+string(c.Token))
	if body != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	resp, err := c.HTTP.Do(req)
	if err != nil || resp.StatusCode < http.StatusMultipleChoices {
		return resp, err
	}
	defer resp.Body.Close()
	var problem Problem
	if json.NewDecoder(io.LimitReader(resp.Body, 1<<20)).Decode(&problem) != nil || problem.Code == "" {
		return nil, fmt.Errorf("%s answered with status %d and no problem document; check that it is a Sleight server", c.Addr, resp.StatusCode)
	}
	return nil, &problem
}

func (c *Client) read(ctx context.Context, method, path string, body any) ([]byte, http.Header, error) {
	resp, err := c.open(ctx, method, path, body)
	if err != nil {
		return nil, nil, err
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(io.LimitReader(resp.Body, maxAnswerSize))
	return data, resp.Header, err
}

func (c *Client) send(ctx context.Context, method, path string, body any) error {
	_, _, err := c.read(ctx, method, path, body)
	return err
}

func do[T any](ctx context.Context, c *Client, method, path string, body any) (T, error) {
	var answer T
	data, _, err := c.read(ctx, method, path, body)
	if err != nil {
		return answer, err
	}
	return answer, decode(data, &answer)
}

func decode[T any](data []byte, answer *T) error {
	if err := json.Unmarshal(data, answer); err != nil {
		return fmt.Errorf("read the server's answer; check that it is a Sleight server: %w", err)
	}
	return nil
}

// MaxPageSize is the most that one page of a list holds.
const MaxPageSize = 1000

// list reads every page.
func list[T any](ctx context.Context, c *Client, path string, query url.Values) ([]T, error) {
	if query == nil {
		query = url.Values{}
	}
	query.Set("pageSize", strconv.Itoa(MaxPageSize))
	all := []T{}
	for next := path + "?" + query.Encode(); next != ""; {
		data, header, err := c.read(ctx, http.MethodGet, next, nil)
		if err != nil {
			return nil, err
		}
		var page []T
		if err := decode(data, &page); err != nil {
			return nil, err
		}
		all, next = append(all, page...), ""
		// Only the query is taken, so the token goes nowhere else.
		if _, link, ok := strings.Cut(header.Get("Link"), "?"); ok {
			nextQuery, _, _ := strings.Cut(link, ">")
			next = path + "?" + nextQuery
		}
	}
	return all, nil
}

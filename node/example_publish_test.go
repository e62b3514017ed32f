package node_test

import (
	"context"
	"os"
	"path/filepath"
	"strings"

	"github.com/peer/peer/node"
)

// One ticket leads to each new version of a name.
func ExampleNode_Publish() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(dir)
	owner, err := node.Open(ctx, node.Config{Home: filepath.Join(dir, "owner"), Network: node.Loopback})
	check(err)
	defer owner.Close()
	reader, err := node.Open(ctx, node.Config{Home: filepath.Join(dir, "reader"), Network: node.Loopback})
	check(err)
	defer reader.Close()

	publish := func(text string) node.Published {
		added, err := owner.AddReader(ctx, strings.NewReader(text), node.AddOptions{})
		check(err)
		published, err := owner.Publish(ctx, "news", added.Link, node.PublishOptions{Audience: node.Audience{Visibility: node.VisibleByLink}})
		check(err)
		return published
	}
	ticket := publish("rain\n").Ticket
	check(reader.Cat(ctx, ticket, os.Stdout, node.CatOptions{}))
	publish("sun\n")
	check(reader.Cat(ctx, ticket, os.Stdout, node.CatOptions{}))
	// Output:
	// rain
	// sun
}

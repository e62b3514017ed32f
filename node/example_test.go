package node_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/peer/peer/node"
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// One node shares a folder, and another gets it with the ticket.
func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(dir)
	check(os.Mkdir(filepath.Join(dir, "notes"), 0o700))
	check(os.WriteFile(filepath.Join(dir, "notes", "todo.txt"), []byte("water the plants"), 0o600))

	sharer, err := node.Open(ctx, node.Config{Home: filepath.Join(dir, "a"), Network: node.Loopback})
	check(err)
	defer sharer.Close()
	shared, err := sharer.Share(ctx, filepath.Join(dir, "notes"), node.ShareOptions{})
	check(err)

	getter, err := node.Open(ctx, node.Config{Home: filepath.Join(dir, "b"), Network: node.Loopback})
	check(err)
	defer getter.Close()
	got, err := getter.Get(ctx, shared.Ticket, node.GetOptions{Path: filepath.Join(dir, "copy")})
	check(err)

	text, err := os.ReadFile(filepath.Join(got.Path, "todo.txt"))
	check(err)
	fmt.Printf("%d file from %d peer: %s\n", got.Files, got.Peers, text)
	// Output: 1 file from 1 peer: water the plants
}

// One node keeps a mirror of a folder that another watches.
func ExampleNode_Join() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(dir)
	check(os.Mkdir(filepath.Join(dir, "notes"), 0o700))
	check(os.WriteFile(filepath.Join(dir, "notes", "todo.txt"), []byte("water the plants"), 0o600))

	sharer, err := node.Open(ctx, node.Config{Home: filepath.Join(dir, "a"), Network: node.Loopback, Lasting: true})
	check(err)
	defer sharer.Close()
	shared, err := sharer.Share(ctx, filepath.Join(dir, "notes"), node.ShareOptions{Watch: true})
	check(err)

	member, err := node.Open(ctx, node.Config{Home: filepath.Join(dir, "b"), Network: node.Loopback, Lasting: true})
	check(err)
	defer member.Close()
	joined, err := member.Join(ctx, shared.Ticket, node.JoinOptions{Mirror: filepath.Join(dir, "mirror")})
	check(err)

	for swarms := []node.Swarm{joined.Swarm}; !swarms[0].Complete; time.Sleep(10 * time.Millisecond) {
		swarms, err = member.Swarms(ctx)
		check(err)
	}
	text, err := os.ReadFile(filepath.Join(dir, "mirror", "todo.txt"))
	check(err)
	fmt.Println(string(text))
	// Output: water the plants
}

func ExampleNode_Cat() {
	ctx := context.Background()
	home, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(home)
	n, err := node.Open(ctx, node.Config{Home: home, Network: node.Loopback})
	check(err)
	defer n.Close()

	added, err := n.AddReader(ctx, strings.NewReader("only a part of it"), node.AddOptions{})
	check(err)
	check(n.Cat(ctx, added.Link, os.Stdout, node.CatOptions{Offset: 5, Length: 6}))
	// Output: a part
}

// Without encryption, a small file is named by its SHA-256.
func ExampleHashReader() {
	added, err := node.HashReader(context.Background(), strings.NewReader("hello"), node.AddOptions{Plain: true})
	check(err)
	fmt.Println(added.CID)
	// Output: 2cf24dba5fb0a30e26e83b2ac5b9e29e1b161e5c1fa7425e73043362938b9824
}

// One node writes a feed, and another reads part of it with the ticket.
func ExampleNode_ReadFeed() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(dir)

	writer, err := node.Open(ctx, node.Config{Home: filepath.Join(dir, "a"), Network: node.Loopback})
	check(err)
	defer writer.Close()
	_, err = writer.CreateFeed(ctx, "diary", node.CreateFeedOptions{})
	check(err)
	feed, err := writer.Append(ctx, "diary", []byte("rain"), []byte("snow"), []byte("sun"))
	check(err)

	reader, err := node.Open(ctx, node.Config{Home: filepath.Join(dir, "b"), Network: node.Loopback})
	check(err)
	defer reader.Close()
	check(reader.ReadFeed(ctx, feed.Ticket, node.ReadFeedOptions{From: 1}, func(first uint64, blocks [][]byte) error {
		for i, block := range blocks {
			fmt.Printf("%d: %s\n", first+uint64(i), block)
		}
		return nil
	}))
	// Output:
	// 1: snow
	// 2: sun
}

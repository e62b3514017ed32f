// Package scenario describes a simulation in a TOML file, and runs it.
//
// A file has groups of nodes, a topology, content and fetches, a timeline of
// faults, and what must hold at the end. docs/scenarios.md lists every key.
package scenario

// Scenario is a checked file. The fields are its keys.
type Scenario struct {
	Name        string   `toml:"name"`
	Description string   `toml:"description,omitempty"`
	Seed        uint64   `toml:"seed"`
	Duration    Duration `toml:"duration"`

	World       World                          `toml:"world"`
	Latency     map[string]map[string]Duration `toml:"latency,omitempty"`
	Policy      Policy                         `toml:"policy"`
	Topology    Topology                       `toml:"topology"`
	Groups      []Group                        `toml:"group"`
	Contents    []Content                      `toml:"content,omitempty"`
	Feeds       []Feed                         `toml:"feed,omitempty"`
	Repos       []Repo                         `toml:"repo,omitempty"`
	Forums      []Forum                        `toml:"forum,omitempty"`
	Directories []Directory                    `toml:"directory,omitempty"`
	Fetches     []Fetch                        `toml:"fetch,omitempty"`
	Faults      []Fault                        `toml:"fault,omitempty"`
	Random      *Random                        `toml:"random,omitempty"`
	Expect      Expect                         `toml:"expect,omitempty"`
}

// World is what all nodes share.
type World struct {
	Jitter      Duration `toml:"jitter"`
	Loss        Share    `toml:"loss"`
	SetupTrips  int      `toml:"setup_trips"`
	Hub         string   `toml:"hub"`
	TURN        bool     `toml:"turn"`
	TURNRate    Rate     `toml:"turn_rate,omitempty"`
	SealSignals bool     `toml:"seal_signals,omitempty"`
}

// Policy is what the nodes' own code is tuned with. The defaults are those of `peer run`.
type Policy struct {
	Forwarding   string   `toml:"forwarding"`
	HedgeAfter   Duration `toml:"hedge_after"`
	TargetPeers  int      `toml:"target_peers"`
	AmplePeers   int      `toml:"ample_peers"`
	ExploreEvery Duration `toml:"explore_every"`
}

// Topology says how nodes come to be connected.
type Topology struct {
	Kind   string  `toml:"kind"`
	Degree int     `toml:"degree,omitempty"`
	Edges  [][]int `toml:"edges,omitempty"`
}

// Group is a number of nodes that are alike.
type Group struct {
	Name      string   `toml:"name"`
	Count     int      `toml:"count"`
	Fixed     bool     `toml:"fixed,omitempty"`
	Regions   []string `toml:"regions,omitempty"`
	Uplink    Rate     `toml:"uplink,omitempty"`
	Downlink  Rate     `toml:"downlink,omitempty"`
	Mapping   string   `toml:"nat_mapping,omitempty"`
	Filtering string   `toml:"nat_filtering,omitempty"`
	Behaviour string   `toml:"behaviour,omitempty"`
	ClockSkew Duration `toml:"clock_skew,omitempty"`
	DiskDelay Duration `toml:"disk_delay,omitempty"`
	At        Duration `toml:"at,omitempty"`
	Over      Duration `toml:"over,omitempty"`
}

// Content is a number of items that are alike, and who has them at first.
type Content struct {
	Name    string `toml:"name"`
	Items   int    `toml:"items,omitempty"`
	Files   int    `toml:"files,omitempty"`
	Size    Size   `toml:"size"`
	HeldBy  string `toml:"held_by,omitempty"`
	Holders Share  `toml:"holders,omitempty"`
	Missing bool   `toml:"missing,omitempty"`
}

// Feed is a live feed that one node appends to.
type Feed struct {
	Name      string   `toml:"name"`
	Blocks    int      `toml:"blocks"`
	Size      Size     `toml:"size"`
	Batch     int      `toml:"batch,omitempty"`
	WrittenBy string   `toml:"written_by,omitempty"`
	At        Duration `toml:"at,omitempty"`
	Over      Duration `toml:"over,omitempty"`
}

// Forum is an Arbor community that every node has joined.
type Forum struct {
	Name      string   `toml:"name"`
	FoundedBy string   `toml:"founded_by,omitempty"`
	Posts     int      `toml:"posts"`
	Size      Size     `toml:"size"`
	At        Duration `toml:"at,omitempty"`
	Over      Duration `toml:"over,omitempty"`
}

// Repo is a prefix that every node's repository follows, and that only its members may read and write.
type Repo struct {
	Name    string   `toml:"name"`
	Members string   `toml:"members,omitempty"`
	Writes  int      `toml:"writes"`
	Size    Size     `toml:"size"`
	At      Duration `toml:"at,omitempty"`
	Over    Duration `toml:"over,omitempty"`
}

// Directory is a name directory that every node uses, and how its server misbehaves.
type Directory struct {
	Name     string   `toml:"name"`
	ServedBy string   `toml:"served_by,omitempty"`
	Mirrors  []string `toml:"mirrors,omitempty"`
	Names    int      `toml:"names"`
	Writes   int      `toml:"writes,omitempty"`
	At       Duration `toml:"at,omitempty"`
	Over     Duration `toml:"over,omitempty"`
	Victims  string   `toml:"victims,omitempty"`
	Lies     []string `toml:"lies,omitempty"`
	ForkAt   Duration `toml:"fork_at,omitempty"`
}

// Fetch is a number of fetches of one content, feed, repo or forum, or of look-ups in a directory.
type Fetch struct {
	Content string   `toml:"content"`
	By      string   `toml:"by,omitempty"`
	Count   int      `toml:"count,omitempty"`
	At      Duration `toml:"at,omitempty"`
	Over    Duration `toml:"over,omitempty"`
	Timeout Duration `toml:"timeout,omitempty"`
	Ticket  bool     `toml:"ticket,omitempty"`
	Part    Share    `toml:"part,omitempty"`
}

// Fault is something that goes wrong for a while.
type Fault struct {
	Kind     string   `toml:"kind"`
	At       Duration `toml:"at,omitempty"`
	For      Duration `toml:"for,omitempty"`
	Group    string   `toml:"group,omitempty"`
	Share    Share    `toml:"share,omitempty"`
	Downtime Duration `toml:"downtime,omitempty"`
}

// Random has the seed pick more groups, content, feeds, repos, forums, fetches and faults, up to these bounds.
type Random struct {
	Groups  int  `toml:"groups"`
	Content int  `toml:"content"`
	Feeds   int  `toml:"feeds"`
	Repos   int  `toml:"repos"`
	Forums  int  `toml:"forums"`
	Faults  int  `toml:"faults"`
	Size    Size `toml:"size"`
}

// Expect is what must hold, beside what the checkers hold every run to. A zero sets no bound.
type Expect struct {
	SuccessRate  Share    `toml:"success_rate,omitempty"`
	Components   int      `toml:"components,omitempty"`
	OriginCopies float64  `toml:"origin_copies,omitempty"`
	LatencyP95   Duration `toml:"latency_p95,omitempty"`
}

// Nodes returns how many nodes the groups have.
func (s *Scenario) Nodes() int { return s.size("") }

// size returns the count of a group, or for "" that of all.
func (s *Scenario) size(group string) (n int) {
	for _, g := range s.Groups {
		if group == "" || g.Name == group {
			n += g.Count
		}
	}
	return n
}

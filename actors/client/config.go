package client

import (
	"context"
	"fmt"
	"strings"

	"github.com/troupe-zk/troupe/messages/jute"
)

var configOp = Op{wire: jute.Op{Type: jute.OpGetData, Path: "/zookeeper/config"}, absolute: true}

// Config returns the ensemble's membership, whatever the chroot: a server line
// for each member, and then version=HEX. It is empty for a standalone server.
func (c *Client) Config(ctx context.Context) (string, Stat, error) {
	result, err := c.Do(ctx, configOp)
	return string(result.Data), result.Stat, err
}

// ConfigW is [Client.Config], and watches for the next change.
func (c *Client) ConfigW(ctx context.Context) (string, Stat, *Watch, error) {
	result, w, err := c.readAndWatch(ctx, configOp, dataWatch)
	return string(result.Data), result.Stat, w, err
}

// Reconfig is a change of membership: either Add and Remove, or Members.
type Reconfig struct {
	// Add holds server lines, such as "server.4=host:2888:3888;2181".
	Add []string
	// Remove holds server ids, such as "2".
	Remove []string
	// Members holds the server lines of a whole new membership.
	Members []string
}

// Reconfig changes the membership if its version is version, or that is
// [AnyVersion], and returns the new one as [Client.Config] does.
func (c *Client) Reconfig(ctx context.Context, change Reconfig, version int64) (string, Stat, error) {
	if (len(change.Members) == 0) == (len(change.Add)+len(change.Remove) == 0) {
		return "", Stat{}, failure("reconfig", "", fmt.Errorf("%w: give either servers to add and remove, or all members", ErrBadArguments))
	}
	request := &jute.ReconfigRequest{
		Joining: strings.Join(change.Add, ","), Leaving: strings.Join(change.Remove, ","),
		NewMembers: strings.Join(change.Members, ","), Version: version,
	}
	var reply jute.GetDataReply
	if err := c.roundTrip(c.newCall(ctx, jute.OpReconfig, request), &reply); err != nil {
		return "", Stat{}, failure("reconfig", "", err)
	}
	return string(reply.Data), publicStat(&reply.Stat), nil
}

package main

// keepsClients reports whether connections outlive their leader.
func (c *cluster) keepsClients() bool { return false }

func (c *cluster) checkWarnedOfExpiry(*session) {}

func (c *cluster) checkAnsweredBeforeStop(*client, *wire) {}

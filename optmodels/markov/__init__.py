"""What the models that are MDPs share: solving, editing, labelled policies, rules and simulation."""

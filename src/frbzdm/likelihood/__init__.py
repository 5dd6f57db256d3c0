"""The likelihood of surveys' bursts.

`layout` turns surveys into arrays, `block` evaluates λ on them, `joint` adds the terms, `terms`
reports them one by one, and `Likelihood` is the face that users see.
"""

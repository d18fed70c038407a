"""Not implemented yet."""

image_patch = make_patches = patch_glrt = NotImplemented

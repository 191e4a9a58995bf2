mask: null
